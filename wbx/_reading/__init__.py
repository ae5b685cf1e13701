"""From a file or a frame to `Lifetimes`, accounting for every column and every row."""
