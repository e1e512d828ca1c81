# A cluster for `ray up`: a small head, and spot workers that come and go with the work. See docs/clusters.md.
# Set the image and the region.
cluster_name: treesweep
auth_mode: token
max_workers: 20
idle_timeout_minutes: 2

provider:
  type: aws
  region: us-east-1
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

docker:
  image: registry.example.org/treesweep:0.1.0
  container_name: treesweep
  run_options:
    - --ulimit nofile=65536:65536
    # One path of the kernel for every node. Equal bytes also need one kind of CPU.
    - --env TREESWEEP_CPU=avx2

head_node_type: head
available_node_types:
  head:
    # The head runs the driver and no batches.
    resources: {CPU: 0}
    node_config:
      InstanceType: m7i.xlarge
  spot:
    min_workers: 0
    max_workers: 20
    resources: {}
    node_config:
      InstanceType: c7i.8xlarge
      InstanceMarketOptions:
        MarketType: spot

# The image has everything. Left out, these would default to installing a nightly Ray.
setup_commands: []
head_setup_commands: []
worker_setup_commands: []

# The Jobs server listens on the head's loopback only; `ray dashboard` reaches it through SSH.
head_start_ray_commands:
  - ray stop
  - ray start --head --port=6379 --dashboard-host=127.0.0.1 --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ray start --address=$RAY_HEAD_IP:6379
