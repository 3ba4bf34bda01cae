#![no_main]

ensue_fuzz::target!(clocks);
