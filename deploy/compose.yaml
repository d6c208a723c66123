# A throwaway cluster of three masters and three replicas, behind the proxy:
#   docker compose -f deploy/compose.yaml up --build
#   redis-cli MSET a 1 b 2
# The nodes keep nothing when they stop, so start afresh with "down", then "up".

x-node: &node
  image: redis:7.4
  command: [redis-server, --cluster-enabled, "yes", --cluster-node-timeout, "5000", --save, ""]
  tmpfs: /data
  healthcheck:
    test: [CMD, redis-cli, ping]
    interval: 1s
    retries: 30

services:
  node1: *node
  node2: *node
  node3: *node
  node4: *node
  node5: *node
  node6: *node

  create-cluster:
    image: redis:7.4
    command:
      - sh
      - -c
      - >-
        redis-cli -h node1 cluster info | grep -q cluster_slots_assigned:16384 ||
        redis-cli --cluster create node1:6379 node2:6379 node3:6379 node4:6379 node5:6379 node6:6379
        --cluster-replicas 1 --cluster-yes
    depends_on:
      node1: &healthy {condition: service_healthy}
      node2: *healthy
      node3: *healthy
      node4: *healthy
      node5: *healthy
      node6: *healthy

  slotway:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    environment:
      SLOTWAY_SEEDS: node1:6379,node2:6379,node3:6379
      SLOTWAY_CROSS_SLOT: split
    ports:
      - 127.0.0.1:6379:6379
      - 127.0.0.1:9379:9379
    depends_on:
      create-cluster: {condition: service_completed_successfully}
    # Longer than drain.delay plus drain.timeout.
    stop_grace_period: 30s
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
