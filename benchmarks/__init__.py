"""Speed and memory beside peers. Run `make bench` with nothing else going on."""
