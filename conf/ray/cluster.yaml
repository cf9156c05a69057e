mode: cluster
address: auto # or HOST:PORT of the head node
