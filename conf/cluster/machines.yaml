# `ray up` on machines that you can reach by SSH, all with the very same Python, from 3.11 to 3.13.
# Run it from the checkout. Fill in the addresses, the user and the key. docs/cluster.md has the steps.
cluster_name: offce
auth_mode: token
provider:
  type: local
  head_ip: HEAD_ADDRESS
  worker_ips: [FIRST_WORKER_ADDRESS, SECOND_WORKER_ADDRESS]
auth:
  ssh_user: USER
  ssh_private_key: KEY_FILE # Ray copies it to the head, which starts the workers with it
file_mounts:
  ~/offce: .
rsync_exclude: [.venv, .git, build, results, ".*_cache", __pycache__]
setup_commands:
  - python3 -m venv ~/offce-env && ~/offce-env/bin/pip install --quiet ~/'offce[cluster]'
  - mkdir -p ~/.local/bin && ln -sf ~/offce-env/bin/ray ~/.local/bin/ray
head_start_ray_commands:
  - ~/offce-env/bin/ray stop
  # Ray's newer autoscaler counts the head as one of these workers, and never starts the last.
  - >-
    RAY_enable_autoscaler_v2=0 ~/offce-env/bin/ray start --head --port=6379 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ~/offce-env/bin/ray stop
  - ~/offce-env/bin/ray start --address=$RAY_HEAD_IP:6379
