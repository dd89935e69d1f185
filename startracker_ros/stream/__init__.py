"""From messages to outputs: the part that the node and bag replay share."""
