# promtool test rules examples/prometheus/outage_test.yaml
#
# A tunnel keeps its series through an outage. Operators have copies of the first release's rules, which were
# written for one that vanishes, so prometheus_test.go runs these cases on those too.

rule_files: [alerts.yaml]

tests:
  - name: the core is cut at 3m, BGP notices at 6m, and all is back at 12m
    interval: 1m
    input_series:
      - {series: 'vtpe_vrf_info{instance="pe1",vrf="red"}', values: 1x20}
      - {series: 'vtpe_tunnel_up{instance="pe1",vrf="red",remote_pe="192.0.2.2"}', values: 1x5 0x5 1x8}
      - {series: 'vtpe_tunnel_responding{instance="pe1",vrf="red",remote_pe="192.0.2.2"}', values: 1x2 0x8 1x8}
      - series: 'vtpe_tunnel_queries_total{instance="pe1",vrf="red",remote_pe="192.0.2.2"}'
        values: 0+60x5 300x5 360+60x8
      - series: 'vtpe_tunnel_measured_packets_total{instance="pe1",vrf="red",direction="forward",remote_pe="192.0.2.2"}'
        values: 0+1000x2 2000x8 6000+1000x8
      - series: 'vtpe_tunnel_delivered_packets_total{instance="pe1",vrf="red",direction="forward",remote_pe="192.0.2.2"}'
        values: 0+1000x2 2000x8 3000+1000x8
      - series: 'vtpe_tunnel_unsettled_packets{instance="pe1",vrf="red",direction="forward",remote_pe="192.0.2.2"}'
        values: 20x2 1000+1000x2 3000x5 20x8
      - series: 'vtpe_tunnel_down_info{instance="pe1",vrf="red",remote_pe="192.0.2.2",reason="SESSION_DOWN"}'
        values: _x6 1x5 stale
      - {series: 'vtpe_bgp_neighbor_up{instance="pe1",vrf="default",neighbor="192.0.2.2"}', values: 1x5 0x5 1x8}
      - {series: 'vtpe_bgp_neighbor_enabled{instance="pe1",vrf="default",neighbor="192.0.2.2"}', values: 1x20}
    alert_rule_test:
      - {alertname: VtpeTunnelsNotResponding, eval_time: 2m, exp_alerts: []}
      - {alertname: VtpeTunnelsNotResponding, eval_time: 13m, exp_alerts: []}
      - alertname: VtpeTunnelsNotResponding
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, instance: pe1, remote_pe: 192.0.2.2}
            exp_annotations: {summary: '1 tunnels from pe1 to 192.0.2.2 get no answer to their queries'}
      - {alertname: VtpeTunnelsGone, eval_time: 5m, exp_alerts: []}
      - {alertname: VtpeTunnelsGone, eval_time: 13m, exp_alerts: []}
      - alertname: VtpeTunnelsGone
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: warning, instance: pe1, remote_pe: 192.0.2.2}
            exp_annotations: {summary: '1 tunnels from pe1 to 192.0.2.2 were up within the hour, and are not now'}
      - {alertname: VtpeBGPSessionDown, eval_time: 5m, exp_alerts: []}
      - {alertname: VtpeBGPSessionDown, eval_time: 13m, exp_alerts: []}
      - alertname: VtpeBGPSessionDown
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: critical, instance: pe1, vrf: default, neighbor: 192.0.2.2}
            exp_annotations: {summary: 'pe1 has no BGP session with 192.0.2.2 in default'}
      - {alertname: VtpeTunnelLoss, eval_time: 2m, exp_alerts: []}
      - {alertname: VtpeTunnelLoss, eval_time: 19m, exp_alerts: []}
      - alertname: VtpeTunnelLoss
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: warning, instance: pe1, vrf: red, remote_pe: 192.0.2.2, direction: forward}
            exp_annotations: {summary: 'red loses 60% of its forward packets between pe1 and 192.0.2.2'}
