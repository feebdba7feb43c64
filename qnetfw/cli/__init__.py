"""The command line: arguments and printing. Numerical libraries load only inside a command."""
