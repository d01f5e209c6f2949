"""What every other part stands on: threads, memory, scratch files, machine limits and progress."""
