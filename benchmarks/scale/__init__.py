"""Speed and memory on the simulated city, each figure beside a baseline from the same run."""
