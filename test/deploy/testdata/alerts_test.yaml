# For "promtool test rules": each alert waits its time, and fires only for what is sick.
rule_files: [../../../deploy/monitoring/alerts.yaml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="slotway", instance="sick"}', values: 0x20}
      - {series: 'up{job="slotway", instance="well"}', values: 1 1 1 0 1x16}
    alert_rule_test:
      - {alertname: SlotwayDown, eval_time: 1m}
      - alertname: SlotwayDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: slotway, instance: sick, severity: critical}
            exp_annotations: {summary: "sick does not answer scrapes."}

  - interval: 1m
    input_series:
      - {series: 'slotway_ready{job="slotway", instance="sick"}', values: 0x20}
      - {series: 'slotway_ready{job="slotway", instance="well"}', values: 1x20}
    alert_rule_test:
      - {alertname: SlotwayNotReady, eval_time: 1m}
      - alertname: SlotwayNotReady
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: slotway, instance: sick, severity: critical}
            exp_annotations: {summary: "sick is not ready; its /readyz says why."}

  - interval: 1m
    input_series:
      - {series: 'slotway_topology_unserved_slots{job="slotway", instance="sick"}', values: 5461x20}
      - {series: 'slotway_topology_unserved_slots{job="slotway", instance="well"}', values: 0x20}
    alert_rule_test:
      - {alertname: SlotwaySlotsUnserved, eval_time: 0m}
      - alertname: SlotwaySlotsUnserved
        eval_time: 1m
        exp_alerts:
          - exp_labels: {job: slotway, severity: critical}
            exp_annotations: {summary: "5461 slots have no working master."}

  - interval: 1m
    input_series:
      - {series: 'slotway_node_up{job="slotway", instance="sick", node="n1"}', values: 0x20}
      - {series: 'slotway_node_up{job="slotway", instance="well", node="n1"}', values: 1x20}
      - {series: 'slotway_node_up{job="slotway", instance="sick", node="n2"}', values: 1x20}
      - {series: 'slotway_node_up{job="slotway", instance="well", node="n2"}', values: 1x20}
    alert_rule_test:
      - {alertname: SlotwayNodeDown, eval_time: 4m}
      - alertname: SlotwayNodeDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: slotway, node: n1, severity: warning}
            exp_annotations: {summary: "n1 is down for 1 of the proxies."}

  - interval: 1m
    input_series:
      - {series: 'slotway_topology_age_seconds{job="slotway", instance="sick"}', values: 61+60x20}
      - {series: 'slotway_topology_age_seconds{job="slotway", instance="well"}', values: 5x20}
    alert_rule_test:
      - {alertname: SlotwayTopologyStale, eval_time: 1m}
      - alertname: SlotwayTopologyStale
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: slotway, instance: sick, severity: warning}
            exp_annotations: {summary: "sick cannot refresh its slot map; run slotway check there."}

  - interval: 1m
    input_series:
      - {series: 'slotway_commands_total{job="slotway", instance="sick", command="get"}', values: 0+1000x20}
      - {series: 'slotway_commands_total{job="slotway", instance="well", command="get"}', values: 0+1000x20}
      - {series: 'slotway_command_errors_total{job="slotway", instance="sick", command="get", code="UNAVAILABLE"}', values: 0+50x20}
      - {series: 'slotway_command_errors_total{job="slotway", instance="well", command="get", code="UNAVAILABLE"}', values: 0+5x20}
      - {series: 'slotway_command_errors_total{job="slotway", instance="well", command="get", code="WRONGTYPE"}', values: 0+500x20}
    alert_rule_test:
      - {alertname: SlotwayCommandsFailing, eval_time: 5m}
      - alertname: SlotwayCommandsFailing
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: slotway, instance: sick, severity: critical}
            exp_annotations: {summary: "5% of the commands on sick get no answer from the cluster."}

  - interval: 1m
    input_series:
      - {series: 'slotway_cross_slot_commands_total{job="slotway", instance="sick", kind="refused"}', values: 0+1x20}
      - {series: 'slotway_cross_slot_commands_total{job="slotway", instance="well", kind="refused"}', values: 0x20}
    alert_rule_test:
      - {alertname: SlotwayCrossSlotRefusals, eval_time: 10m}
      - alertname: SlotwayCrossSlotRefusals
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: slotway, severity: warning}
            exp_annotations: {summary: "An application needs hash tags or another cross_slot mode."}

  - interval: 1m
    input_series:
      - {series: 'slotway_node_duration_seconds_bucket{job="slotway", instance="well", node="n1", le="0.01"}', values: 0+90x20}
      - {series: 'slotway_node_duration_seconds_bucket{job="slotway", instance="well", node="n1", le="1"}', values: 0+100x20}
      - {series: 'slotway_node_duration_seconds_bucket{job="slotway", instance="well", node="n1", le="+Inf"}', values: 0+100x20}
      - {series: 'slotway_node_duration_seconds_bucket{job="slotway", instance="well", node="n2", le="0.01"}', values: 0+100x20}
      - {series: 'slotway_node_duration_seconds_bucket{job="slotway", instance="well", node="n2", le="1"}', values: 0+100x20}
      - {series: 'slotway_node_duration_seconds_bucket{job="slotway", instance="well", node="n2", le="+Inf"}', values: 0+100x20}
    alert_rule_test:
      - {alertname: SlotwayNodeSlow, eval_time: 10m}
      - alertname: SlotwayNodeSlow
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: slotway, node: n1, severity: warning}
            exp_annotations: {summary: "1% of the requests to n1 take over 50 ms."}

  - interval: 1m
    input_series:
      - {series: 'slotway_clients{job="slotway", instance="sick"}', values: 90x20}
      - {series: 'slotway_clients{job="slotway", instance="well"}', values: 70x20}
      - {series: 'slotway_clients_limit{job="slotway", instance="sick"}', values: 100x20}
      - {series: 'slotway_clients_limit{job="slotway", instance="well"}', values: 100x20}
    alert_rule_test:
      - {alertname: SlotwayClientsNearLimit, eval_time: 4m}
      - alertname: SlotwayClientsNearLimit
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: slotway, instance: sick, severity: warning}
            exp_annotations: {summary: "sick is at 90% of limits.clients."}

  - interval: 1m
    input_series:
      - {series: 'slotway_leases{job="slotway", instance="sick"}', values: 90x20}
      - {series: 'slotway_leases{job="slotway", instance="well"}', values: 70x20}
      - {series: 'slotway_leases_limit{job="slotway", instance="sick"}', values: 100x20}
      - {series: 'slotway_leases_limit{job="slotway", instance="well"}', values: 100x20}
    alert_rule_test:
      - {alertname: SlotwayLeasesNearLimit, eval_time: 4m}
      - alertname: SlotwayLeasesNearLimit
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: slotway, instance: sick, severity: warning}
            exp_annotations: {summary: "sick is at 90% of limits.leases."}

  - interval: 1m
    input_series:
      - {series: 'slotway_buffered_bytes{job="slotway", instance="sick"}', values: 90x20}
      - {series: 'slotway_buffered_bytes{job="slotway", instance="well"}', values: 70x20}
      - {series: 'slotway_buffered_limit_bytes{job="slotway", instance="sick"}', values: 100x20}
      - {series: 'slotway_buffered_limit_bytes{job="slotway", instance="well"}', values: 100x20}
    alert_rule_test:
      - {alertname: SlotwayBuffersNearLimit, eval_time: 1m}
      - alertname: SlotwayBuffersNearLimit
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: slotway, instance: sick, severity: warning}
            exp_annotations: {summary: "sick is at 90% of limits.total_buffer."}
