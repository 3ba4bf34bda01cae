#![no_main]

ensue_fuzz::target!(criteria);
