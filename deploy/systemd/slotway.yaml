# Name one or more nodes of the cluster, then: systemctl enable --now slotway
# Every setting is described in docs/configuration.md.
#seeds: [10.0.0.1:6379, 10.0.0.2:6379]

listen: 127.0.0.1:6379
admin: 127.0.0.1:9379

# Every user can read this file. For passwords and keys, see slotway.service.
