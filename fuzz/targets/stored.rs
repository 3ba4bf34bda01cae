#![no_main]

ensue_fuzz::target!(stored);
