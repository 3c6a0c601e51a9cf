# promtool test rules examples/prometheus/contract_test.yaml
#
# The rules count the same at any pace, so a step here is an hour, and a month is soon over.

rule_files: [contract.yaml]
evaluation_interval: 1h
group_eval_order: [vtpe-contract-totals, vtpe-contract-sums, vtpe-contract]

tests:
  - name: a packet counts once though both ends report it, and not if it is older than the rules
    interval: 1h
    input_series:
      - {series: 'vtpe_tunnel_measured_packets_total{instance="pe1",vrf="red",direction="forward"}', values: 5000 5600}
      - {series: 'vtpe_tunnel_delivered_packets_total{instance="pe1",vrf="red",direction="forward"}', values: 1000 1500}
      - {series: 'vtpe_tunnel_measured_packets_total{instance="pe1",vrf="red",direction="backward"}', values: 0 400}
      - {series: 'vtpe_tunnel_delivered_packets_total{instance="pe1",vrf="red",direction="backward"}', values: 0 400}
      - {series: 'vtpe_tunnel_measured_packets_total{instance="pe2",vrf="red",direction="forward"}', values: 0 400}
      - {series: 'vtpe_tunnel_delivered_packets_total{instance="pe2",vrf="red",direction="forward"}', values: 0 400}
      - {series: 'vtpe_tunnel_measured_packets_total{instance="pe2",vrf="red",direction="backward"}', values: 5000 5600}
      - series: 'vtpe_tunnel_delivered_packets_total{instance="pe2",vrf="red",direction="backward"}'
        values: 1000 1500
      - {series: 'vtpe_tunnel_measured_packets_total{instance="pe1",vrf="idle",direction="forward"}', values: 70 70}
      - {series: 'vtpe_tunnel_delivered_packets_total{instance="pe1",vrf="idle",direction="forward"}', values: 60 60}
    promql_expr_test:
      - expr: vrf:vtpe_offered_packets:increase30d
        eval_time: 1h
        exp_samples:
          - {labels: 'vrf:vtpe_offered_packets:increase30d{vrf="red"}', value: 1000}
          - {labels: 'vrf:vtpe_offered_packets:increase30d{vrf="idle"}', value: 0}
      - expr: vrf:vtpe_delivery:ratio30d
        eval_time: 1h
        exp_samples:
          - {labels: 'vrf:vtpe_delivery:ratio30d{vrf="red"}', value: 0.9}

  - name: an outage counts as it happens, and once only when it is settled
    interval: 1h
    input_series:
      - {series: 'vtpe_tunnel_packets_total{instance="pe1",vrf="red",direction="forward"}', values: 10 1010 1600 2010}
      - series: 'vtpe_tunnel_measured_packets_total{instance="pe1",vrf="red",direction="forward"}'
        values: 0 1000 1000 2000
      - series: 'vtpe_tunnel_delivered_packets_total{instance="pe1",vrf="red",direction="forward"}'
        values: 0 1000 1000 1500
      - {series: 'vtpe_tunnel_unsettled_packets{instance="pe1",vrf="red",direction="forward"}', values: 10 10 600 10}
      - {series: 'vtpe_tunnel_responding{instance="pe1",vrf="red"}', values: 1 1 0 1}
    promql_expr_test:
      - expr: vrf:vtpe_delivery:ratio30d
        eval_time: 1h
        exp_samples:
          - {labels: 'vrf:vtpe_delivery:ratio30d{vrf="red"}', value: 1}
      - expr: vrf:vtpe_delivery:ratio30d
        eval_time: 2h
        exp_samples:
          - {labels: 'vrf:vtpe_delivery:ratio30d{vrf="red"}', value: 0.625}
      - expr: vrf:vtpe_delivery:ratio30d
        eval_time: 3h
        exp_samples:
          - {labels: 'vrf:vtpe_delivery:ratio30d{vrf="red"}', value: 0.75}

  - name: unsettled packets still count when their tunnel has expired, and when a new one takes its place
    interval: 1h
    input_series:
      - series: 'vtpe_tunnel_packets_total{instance="pe1",vrf="red",direction="forward"}'
        values: 0 1000 stale _ 0 600
      - series: 'vtpe_tunnel_measured_packets_total{instance="pe1",vrf="red",direction="forward"}'
        values: 0 600 stale _ 0 600
      - series: 'vtpe_tunnel_delivered_packets_total{instance="pe1",vrf="red",direction="forward"}'
        values: 0 600 stale _ 0 600
      - series: 'vtpe_tunnel_unsettled_packets{instance="pe1",vrf="red",direction="forward"}'
        values: 0 400 stale _ 0 0
      - {series: 'vtpe_tunnel_responding{instance="pe1",vrf="red"}', values: 1 0 stale _ 1 1}
    promql_expr_test:
      - expr: vrf:vtpe_delivery:ratio30d
        eval_time: 3h
        exp_samples:
          - {labels: 'vrf:vtpe_delivery:ratio30d{vrf="red"}', value: 0.6}
      - expr: vrf:vtpe_delivery:ratio30d
        eval_time: 5h
        exp_samples:
          - {labels: 'vrf:vtpe_delivery:ratio30d{vrf="red"}', value: 0.75}

  - name: unaccounted packets and the PE's own drops count against it, and the customer's faults do not
    interval: 1h
    input_series:
      - {series: 'vtpe_tunnel_measured_packets_total{instance="pe1",vrf="red",direction="forward"}', values: 0 700}
      - {series: 'vtpe_tunnel_delivered_packets_total{instance="pe1",vrf="red",direction="forward"}', values: 0 700}
      - {series: 'vtpe_tunnel_unaccounted_packets_total{instance="pe1",vrf="red",direction="forward"}', values: 0 100}
      - {series: 'vtpe_vrf_dropped_packets_total{instance="pe1",vrf="red",reason="no-route"}', values: _ 200}
      - {series: 'vtpe_vrf_dropped_packets_total{instance="pe1",vrf="red",reason="ttl-expired"}', values: 0 999}
      - {series: 'vtpe_vrf_dropped_packets_total{instance="pe1",vrf="cut-off",reason="no-route"}', values: 5 50}
    promql_expr_test:
      - expr: vrf:vtpe_delivery:ratio30d
        eval_time: 1h
        exp_samples:
          - {labels: 'vrf:vtpe_delivery:ratio30d{vrf="red"}', value: 0.7}
          - {labels: 'vrf:vtpe_delivery:ratio30d{vrf="cut-off"}', value: 0}

  - name: a packet that arrives with a bad VPN label is not delivered
    interval: 1h
    input_series:
      - {series: 'vtpe_tunnel_measured_packets_total{instance="pe1",vrf="red",direction="forward"}', values: 0 100}
      - {series: 'vtpe_tunnel_delivered_packets_total{instance="pe1",vrf="red",direction="forward"}', values: 0 100}
      - {series: 'vtpe_vrf_dropped_packets_total{instance="pe2",vrf="red",reason="unknown-label"}', values: 0 25}
    promql_expr_test:
      - expr: vrf:vtpe_delivery:ratio30d
        eval_time: 1h
        exp_samples:
          - {labels: 'vrf:vtpe_delivery:ratio30d{vrf="red"}', value: 0.75}

  - name: what is lost while a PE cannot be scraped is counted
    interval: 1h
    input_series:
      - series: 'vtpe_tunnel_measured_packets_total{instance="pe1",vrf="red",direction="forward"}'
        values: 0 500 stale _ _ 1000
      - series: 'vtpe_tunnel_delivered_packets_total{instance="pe1",vrf="red",direction="forward"}'
        values: 0 500 stale _ _ 600
    promql_expr_test:
      - expr: vrf:vtpe_delivery:ratio30d
        eval_time: 5h
        exp_samples:
          - {labels: 'vrf:vtpe_delivery:ratio30d{vrf="red"}', value: 0.6}

  - name: a counter that begins again loses nothing
    interval: 1h
    input_series:
      - series: 'vtpe_tunnel_measured_packets_total{instance="pe1",vrf="red",direction="forward"}'
        values: 9000 9800 200
      - series: 'vtpe_tunnel_delivered_packets_total{instance="pe1",vrf="red",direction="forward"}'
        values: 9000 9800 100
    promql_expr_test:
      - expr: vrf:vtpe_offered_packets:increase30d
        eval_time: 2h
        exp_samples:
          - {labels: 'vrf:vtpe_offered_packets:increase30d{vrf="red"}', value: 1000}
      - expr: vrf:vtpe_delivery:ratio30d
        eval_time: 2h
        exp_samples:
          - {labels: 'vrf:vtpe_delivery:ratio30d{vrf="red"}', value: 0.9}

  - name: totals that come back after a reboot are not counted again, even after a day
    interval: 1h
    input_series:
      - series: 'vtpe_tunnel_packets_total{instance="pe1",vrf="red",direction="forward"}'
        values: 9000 9500 stale 0 500
      - series: 'vtpe_tunnel_measured_packets_total{instance="pe1",vrf="red",direction="forward"}'
        values: 9000 9500 stale _ 10000
      - series: 'vtpe_tunnel_delivered_packets_total{instance="pe1",vrf="red",direction="forward"}'
        values: 9000 9500 stale _ 9900
      - series: 'vtpe_tunnel_packets_total{instance="pe2",vrf="blue",direction="forward"}'
        values: 9000 stale _x28 0 0 500
      - series: 'vtpe_tunnel_measured_packets_total{instance="pe2",vrf="blue",direction="forward"}'
        values: 9000 stale _x29 9000 9500
    promql_expr_test:
      - expr: vrf:vtpe_delivery:ratio30d
        eval_time: 4h
        exp_samples:
          - {labels: 'vrf:vtpe_delivery:ratio30d{vrf="red"}', value: 0.9}
      - expr: vrf:vtpe_offered_packets:increase30d
        eval_time: 32h
        exp_samples:
          - {labels: 'vrf:vtpe_offered_packets:increase30d{vrf="red"}', value: 1000}
          - {labels: 'vrf:vtpe_offered_packets:increase30d{vrf="blue"}', value: 500}

  - name: a new tunnel counts from its first packet
    interval: 1h
    input_series:
      - {series: 'vtpe_tunnel_responding{instance="pe1",vrf="red"}', values: 1 1}
      - {series: 'vtpe_tunnel_unsettled_packets{instance="pe1",vrf="red",direction="forward"}', values: 0 0}
      - {series: 'vtpe_tunnel_packets_total{instance="pe1",vrf="new",direction="forward"}', values: _ 100}
      - {series: 'vtpe_tunnel_measured_packets_total{instance="pe1",vrf="new",direction="forward"}', values: _ 100}
      - {series: 'vtpe_tunnel_delivered_packets_total{instance="pe1",vrf="new",direction="forward"}', values: _ 80}
    promql_expr_test:
      - expr: vrf:vtpe_delivery:ratio30d
        eval_time: 1h
        exp_samples:
          - {labels: 'vrf:vtpe_delivery:ratio30d{vrf="new"}', value: 0.8}

  - name: availability is of the time observed on all tunnels, through a reset
    interval: 1h
    input_series:
      - {series: 'vtpe_tunnel_available_seconds_total{instance="pe1",vrf="red"}', values: 9000 12600 1800}
      - {series: 'vtpe_tunnel_unavailable_seconds_total{instance="pe1",vrf="red"}', values: 50 50 0}
      - {series: 'vtpe_tunnel_available_seconds_total{instance="pe2",vrf="red"}', values: 0 3600 5400}
      - {series: 'vtpe_tunnel_unavailable_seconds_total{instance="pe2",vrf="red"}', values: 0 0 3600}
    promql_expr_test:
      - expr: vrf:vtpe_availability:ratio30d
        eval_time: 0h
        exp_samples: []
      - expr: vrf:vtpe_availability:ratio30d
        eval_time: 1h
        exp_samples:
          - {labels: 'vrf:vtpe_availability:ratio30d{vrf="red"}', value: 1}
      - expr: vrf:vtpe_availability:ratio30d
        eval_time: 2h
        exp_samples:
          - {labels: 'vrf:vtpe_availability:ratio30d{vrf="red"}', value: 0.75}

  - name: delay is the mean over tunnels and time, and an outage is no zero
    interval: 1h
    input_series:
      - {series: 'vtpe_tunnel_delay_seconds{instance="pe1",vrf="red",statistic="mean"}', values: 0.25 stale 0.5}
      - {series: 'vtpe_tunnel_delay_seconds{instance="pe2",vrf="red",statistic="mean"}', values: 0.25 stale 1}
      - {series: 'vtpe_tunnel_delay_seconds{instance="pe1",vrf="red",statistic="max"}', values: 9 9 9}
    promql_expr_test:
      - expr: vrf:vtpe_delay_seconds:avg30d
        eval_time: 2h
        exp_samples:
          - {labels: 'vrf:vtpe_delay_seconds:avg30d{vrf="red"}', value: 0.5}

  - name: an outage is forgotten after 30 days
    interval: 1h
    input_series:
      - series: 'vtpe_tunnel_measured_packets_total{instance="pe1",vrf="red",direction="forward"}'
        values: 0 72100+100x730
      - series: 'vtpe_tunnel_delivered_packets_total{instance="pe1",vrf="red",direction="forward"}'
        values: 0 100+100x730
    promql_expr_test:
      - expr: vrf:vtpe_delivery:ratio30d
        eval_time: 720h
        exp_samples:
          - {labels: 'vrf:vtpe_delivery:ratio30d{vrf="red"}', value: 0.5}
      - expr: vrf:vtpe_delivery:ratio30d
        eval_time: 723h
        exp_samples:
          - {labels: 'vrf:vtpe_delivery:ratio30d{vrf="red"}', value: 1}
