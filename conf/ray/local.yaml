mode: local
workers: null # by default, one for each core
