/* Arm's MPS2 board with the AN386 image, a Cortex-M4F, as QEMU emulates it. */
MEMORY {
    CODE (rx) : ORIGIN = 0x00000000, LENGTH = 4M
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 4M
}

stack_top = ORIGIN(RAM) + LENGTH(RAM);

/* QEMU loads each section where it runs and clears the RAM, so the program copies and zeroes nothing. */
SECTIONS {
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) } > CODE
    .ARM.exidx : { *(.ARM.exidx*) } > CODE
    .data : { *(.data*) } > RAM
    .bss : { *(.bss*) *(COMMON) } > RAM
}
