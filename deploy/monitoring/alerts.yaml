# Prometheus rules. SlotwayDown expects the scrape job to be named slotway.
groups:
  - name: slotway
    rules:
      - alert: SlotwayDown
        expr: up{job="slotway"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes."

      - alert: SlotwayNotReady
        expr: slotway_ready == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not ready; its /readyz says why."

      # The cluster's own faults alert once per job, not once per proxy.
      - alert: SlotwaySlotsUnserved
        expr: max by (job) (slotway_topology_unserved_slots) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} slots have no working master."

      - alert: SlotwayNodeDown
        expr: count by (job, node) (slotway_node_up == 0)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }} is down for {{ $value }} of the proxies."

      - alert: SlotwayTopologyStale
        expr: slotway_topology_age_seconds > 60
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot refresh its slot map; run slotway check there."

      - alert: SlotwayCommandsFailing
        expr: |
          sum by (job, instance) (rate(slotway_command_errors_total{code=~"UNAVAILABLE|UNKNOWN"}[5m]))
            / sum by (job, instance) (rate(slotway_commands_total[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the commands on {{ $labels.instance }} get no answer from the cluster."

      - alert: SlotwayCrossSlotRefusals
        expr: sum by (job) (rate(slotway_cross_slot_commands_total{kind="refused"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: An application needs hash tags or another cross_slot mode.

      - alert: SlotwayNodeSlow
        expr: histogram_quantile(0.99, sum by (job, node, le) (rate(slotway_node_duration_seconds_bucket[5m]))) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "1% of the requests to {{ $labels.node }} take over 50 ms."

      - alert: SlotwayClientsNearLimit
        expr: slotway_clients / slotway_clients_limit > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is at {{ $value | humanizePercentage }} of limits.clients."

      - alert: SlotwayLeasesNearLimit
        expr: slotway_leases / slotway_leases_limit > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is at {{ $value | humanizePercentage }} of limits.leases."

      - alert: SlotwayBuffersNearLimit
        expr: slotway_buffered_bytes / slotway_buffered_limit_bytes > 0.8
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is at {{ $value | humanizePercentage }} of limits.total_buffer."
