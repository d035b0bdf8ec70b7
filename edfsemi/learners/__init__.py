"""Our own learners, the stack and the defaults. They use the protocols of `edfsemi.nuisance`, as yours would."""
