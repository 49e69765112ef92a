"""One bare PID core in numbers: its formats, its clocks and its recurrence."""
