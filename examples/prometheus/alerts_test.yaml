# promtool test rules examples/prometheus/alerts_test.yaml
#
# Every alert has a case in which it fires and one in which it is quiet.

rule_files: [alerts.yaml]

tests:
  - name: loss is judged by the VRF's threshold, or else by 0.1%, and ends
    interval: 1m
    input_series:
      - {series: 'vtpe_tunnel_measured_packets_total{instance="pe1",vrf="usual",remote_pe="192.0.2.2",direction="forward"}', values: 1000000+10000x20}
      - {series: 'vtpe_tunnel_delivered_packets_total{instance="pe1",vrf="usual",remote_pe="192.0.2.2",direction="forward"}', values: 1000000+9900x5 1059500+10000x14}
      - {series: 'vtpe_tunnel_measured_packets_total{instance="pe1",vrf="slight",remote_pe="192.0.2.2",direction="forward"}', values: 1000000+10000x20}
      - {series: 'vtpe_tunnel_delivered_packets_total{instance="pe1",vrf="slight",remote_pe="192.0.2.2",direction="forward"}', values: 1000000+9995x20}
      - {series: 'vtpe_tunnel_measured_packets_total{instance="pe1",vrf="strict",remote_pe="192.0.2.2",direction="forward"}', values: 1000000+10000x20}
      - {series: 'vtpe_tunnel_delivered_packets_total{instance="pe1",vrf="strict",remote_pe="192.0.2.2",direction="forward"}', values: 1000000+9995x5 1059975+10000x14}
      - {series: 'vtpe_tunnel_measured_packets_total{instance="pe1",vrf="lenient",remote_pe="192.0.2.2",direction="forward"}', values: 1000000+10000x20}
      - {series: 'vtpe_tunnel_delivered_packets_total{instance="pe1",vrf="lenient",remote_pe="192.0.2.2",direction="forward"}', values: 1000000+9900x20}
      - {series: 'vtpe_tunnel_measured_packets_total{instance="pe1",vrf="idle",remote_pe="192.0.2.2",direction="forward"}', values: 50x20}
      - {series: 'vtpe_tunnel_delivered_packets_total{instance="pe1",vrf="idle",remote_pe="192.0.2.2",direction="forward"}', values: 40x20}
      - {series: 'vtpe_vrf_loss_threshold_ratio{instance="pe1",vrf="strict"}', values: 0x20}
      - {series: 'vtpe_vrf_loss_threshold_ratio{instance="pe1",vrf="lenient"}', values: 0.02x20}
    alert_rule_test:
      - alertname: VtpeTunnelLoss
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, instance: pe1, vrf: usual, remote_pe: 192.0.2.2, direction: forward}
            exp_annotations: {summary: usual loses 1% of its forward packets between pe1 and 192.0.2.2}
          - exp_labels: {severity: warning, instance: pe1, vrf: strict, remote_pe: 192.0.2.2, direction: forward}
            exp_annotations: {summary: strict loses 0.05% of its forward packets between pe1 and 192.0.2.2}
      - {alertname: VtpeTunnelLoss, eval_time: 15m, exp_alerts: []}

  - name: delay needs a threshold, and must last
    interval: 1m
    input_series:
      - {series: 'vtpe_tunnel_delay_seconds{instance="pe1",vrf="slow",remote_pe="192.0.2.2",statistic="mean"}', values: 0.03x5}
      - {series: 'vtpe_tunnel_delay_seconds{instance="pe1",vrf="fast",remote_pe="192.0.2.2",statistic="mean"}', values: 0.01x5}
      - {series: 'vtpe_tunnel_delay_seconds{instance="pe1",vrf="free",remote_pe="192.0.2.2",statistic="mean"}', values: 3x5}
      - {series: 'vtpe_vrf_delay_threshold_seconds{instance="pe1",vrf="slow"}', values: 0.02x5}
      - {series: 'vtpe_vrf_delay_threshold_seconds{instance="pe1",vrf="fast"}', values: 0.02x5}
    alert_rule_test:
      - {alertname: VtpeTunnelDelay, eval_time: 1m, exp_alerts: []}
      - alertname: VtpeTunnelDelay
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, instance: pe1, vrf: slow, remote_pe: 192.0.2.2, statistic: mean}
            exp_annotations: {summary: slow takes 30ms from pe1 to 192.0.2.2 and back}

  - name: silent tunnels are one alert, and one that is not measured is none
    interval: 1m
    input_series:
      - {series: 'vtpe_tunnel_responding{instance="pe1",vrf="red",remote_pe="192.0.2.2"}', values: 1x3 0x5}
      - {series: 'vtpe_tunnel_up{instance="pe1",vrf="red",remote_pe="192.0.2.2"}', values: 1x9}
      - {series: 'vtpe_tunnel_queries_total{instance="pe1",vrf="red",remote_pe="192.0.2.2"}', values: 0+60x9}
      - {series: 'vtpe_tunnel_responding{instance="pe1",vrf="blue",remote_pe="192.0.2.2"}', values: 1x3 0x5}
      - {series: 'vtpe_tunnel_up{instance="pe1",vrf="blue",remote_pe="192.0.2.2"}', values: 1x9}
      - {series: 'vtpe_tunnel_queries_total{instance="pe1",vrf="blue",remote_pe="192.0.2.2"}', values: 0+60x9}
      - {series: 'vtpe_tunnel_responding{instance="pe1",vrf="off",remote_pe="192.0.2.2"}', values: 0x9}
      - {series: 'vtpe_tunnel_up{instance="pe1",vrf="off",remote_pe="192.0.2.2"}', values: 1x9}
      - {series: 'vtpe_tunnel_queries_total{instance="pe1",vrf="off",remote_pe="192.0.2.2"}', values: 0x9}
    alert_rule_test:
      - {alertname: VtpeTunnelsNotResponding, eval_time: 3m, exp_alerts: []}
      - alertname: VtpeTunnelsNotResponding
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, instance: pe1, remote_pe: 192.0.2.2}
            exp_annotations: {summary: 2 tunnels from pe1 to 192.0.2.2 get no answer to their queries}

  - name: a tunnel that vanishes is missed, unless its VRF was removed
    interval: 1m
    input_series:
      - {series: 'vtpe_tunnel_up{instance="pe1",vrf="red",remote_pe="192.0.2.2"}', values: 1x3 stale}
      - {series: 'vtpe_tunnel_up{instance="pe1",vrf="removed",remote_pe="192.0.2.2"}', values: 1x3 stale}
      - {series: 'vtpe_tunnel_up{instance="pe1",vrf="one-way",remote_pe="192.0.2.2"}', values: 0x9}
      - {series: 'vtpe_vrf_info{instance="pe1",vrf="red"}', values: 1x9}
      - {series: 'vtpe_vrf_info{instance="pe1",vrf="one-way"}', values: 1x9}
      - {series: 'vtpe_vrf_info{instance="pe1",vrf="removed"}', values: 1x3 stale}
    alert_rule_test:
      - {alertname: VtpeTunnelsGone, eval_time: 5m, exp_alerts: []}
      - alertname: VtpeTunnelsGone
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: pe1, remote_pe: 192.0.2.2}
            exp_annotations: {summary: '1 tunnels from pe1 to 192.0.2.2 were up within the hour, and are not now'}

  - name: a neighbor that is disabled is not down
    interval: 1m
    input_series:
      - {series: 'vtpe_bgp_neighbor_up{instance="pe1",vrf="red",neighbor="192.0.2.2"}', values: 1 0x5}
      - {series: 'vtpe_bgp_neighbor_enabled{instance="pe1",vrf="red",neighbor="192.0.2.2"}', values: 1x6}
      - {series: 'vtpe_bgp_neighbor_up{instance="pe1",vrf="blue",neighbor="192.0.2.2"}', values: 0x6}
      - {series: 'vtpe_bgp_neighbor_enabled{instance="pe1",vrf="blue",neighbor="192.0.2.2"}', values: 0x6}
    alert_rule_test:
      - {alertname: VtpeBGPSessionDown, eval_time: 2m, exp_alerts: []}
      - alertname: VtpeBGPSessionDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, instance: pe1, vrf: red, neighbor: 192.0.2.2}
            exp_annotations: {summary: pe1 has no BGP session with 192.0.2.2 in red}

  - name: a session may fall twice
    interval: 1m
    input_series:
      - {series: 'vtpe_bgp_neighbor_established_total{instance="pe1",vrf="red",neighbor="192.0.2.2"}', values: 1x15 2+1x9}
    alert_rule_test:
      - {alertname: VtpeBGPSessionFlapping, eval_time: 17m, exp_alerts: []}
      - alertname: VtpeBGPSessionFlapping
        eval_time: 24m
        exp_alerts:
          - exp_labels: {severity: warning, instance: pe1, vrf: red, neighbor: 192.0.2.2}
            exp_annotations: {summary: The BGP session of pe1 with 192.0.2.2 in red keeps falling}

  - name: prefix limit
    interval: 1m
    input_series:
      - {series: 'vtpe_bgp_family_prefix_limit_exceeded{instance="pe1",vrf="red",neighbor="192.0.2.2",afi_safi="IPV4_UNICAST"}', values: 0 0 1}
    alert_rule_test:
      - {alertname: VtpePrefixLimitExceeded, eval_time: 1m, exp_alerts: []}
      - alertname: VtpePrefixLimitExceeded
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, instance: pe1, vrf: red, neighbor: 192.0.2.2, afi_safi: IPV4_UNICAST}
            exp_annotations: {summary: 192.0.2.2 in red has sent pe1 too many routes of IPV4_UNICAST}

  - name: border link
    interval: 1m
    input_series:
      - {series: 'vtpe_interconnect_link_up{instance="pe1",link="eth1"}', values: 1x3 0x3}
    alert_rule_test:
      - {alertname: VtpeBorderLinkDown, eval_time: 5m, exp_alerts: []}
      - alertname: VtpeBorderLinkDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, instance: pe1, link: eth1}
            exp_annotations: {summary: The border link eth1 of pe1 is down}

  - name: the VRFs of a link that is down are no news
    interval: 1m
    input_series:
      - {series: 'vtpe_interconnect_link_up{instance="pe1",link="eth1"}', values: 1x12}
      - {series: 'vtpe_interconnect_link_up{instance="pe1",link="eth2"}', values: 0x12}
      - {series: 'vtpe_interconnect_attachment_up{instance="pe1",link="eth1",vrf="red"}', values: 0x12}
      - {series: 'vtpe_interconnect_attachment_up{instance="pe1",link="eth2",vrf="red"}', values: 0x12}
    alert_rule_test:
      - {alertname: VtpeVRFNotAttached, eval_time: 9m, exp_alerts: []}
      - alertname: VtpeVRFNotAttached
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, instance: pe1, link: eth1, vrf: red}
            exp_annotations: {summary: red has no VLAN on the border link eth1 of pe1}

  - name: BMP station
    interval: 1m
    input_series:
      - {series: 'vtpe_bmp_station_up{instance="pe1",station="192.0.2.2"}', values: 1x6 0x6}
    alert_rule_test:
      - {alertname: VtpeBMPStationDown, eval_time: 9m, exp_alerts: []}
      - alertname: VtpeBMPStationDown
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: warning, instance: pe1, station: 192.0.2.2}
            exp_annotations: {summary: pe1 has no connection to the BMP station 192.0.2.2}

  - name: steering
    interval: 1m
    input_series:
      - {series: 'vtpe_steering_policy_active{instance="pe1",policy="video"}', values: 1x6 0x6}
    alert_rule_test:
      - {alertname: VtpeSteeringInactive, eval_time: 9m, exp_alerts: []}
      - alertname: VtpeSteeringInactive
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: warning, instance: pe1, policy: video}
            exp_annotations: {summary: The policy video of pe1 steers nothing}

  - name: another job's target is not ours
    interval: 1m
    input_series:
      - {series: 'up{instance="pe1",job="vtpe"}', values: 1x2 0x3}
      - {series: 'up{instance="pe1",job="node"}', values: 0x6}
    alert_rule_test:
      - {alertname: VtpeDown, eval_time: 2m, exp_alerts: []}
      - alertname: VtpeDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, instance: pe1, job: vtpe}
            exp_annotations: {summary: pe1 cannot be scraped}

  - name: unreachable peer
    interval: 1m
    input_series:
      - {series: 'vtpe_peer_reachable{instance="pe1",remote_pe="192.0.2.2"}', values: 1x2 0x3}
    alert_rule_test:
      - {alertname: VtpePeerUnreachable, eval_time: 2m, exp_alerts: []}
      - alertname: VtpePeerUnreachable
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, instance: pe1, remote_pe: 192.0.2.2}
            exp_annotations: {summary: pe1 has no path to 192.0.2.2}

  - name: an interface that is disabled is not down
    interval: 1m
    input_series:
      - {series: 'vtpe_interface_up{instance="pe1",interface="eth1"}', values: 1 0x5}
      - {series: 'vtpe_interface_enabled{instance="pe1",interface="eth1"}', values: 1x6}
      - {series: 'vtpe_interface_up{instance="pe1",interface="eth2"}', values: 0x6}
      - {series: 'vtpe_interface_enabled{instance="pe1",interface="eth2"}', values: 0x6}
    alert_rule_test:
      - {alertname: VtpeInterfaceDown, eval_time: 2m, exp_alerts: []}
      - alertname: VtpeInterfaceDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning, instance: pe1, interface: eth1}
            exp_annotations: {summary: The interface eth1 of pe1 is missing or down}

  - name: a customer's own drops and a short burst are quiet
    interval: 1m
    input_series:
      - {series: 'vtpe_dropped_packets_total{instance="pe1",reason="unknown-label"}', values: 0+120x9}
      - {series: 'vtpe_dropped_packets_total{instance="pe1",reason="no-route"}', values: 0+120x9}
      - {series: 'vtpe_dropped_packets_total{instance="pe1",reason="no-tunnel"}', values: 0 500x8}
    alert_rule_test:
      - {alertname: VtpeDroppingPackets, eval_time: 4m, exp_alerts: []}
      - alertname: VtpeDroppingPackets
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: pe1, reason: unknown-label}
            exp_annotations: {summary: pe1 drops 2 packets a second as unknown-label}

  - name: a resource that is exhausted is past being nearly full
    interval: 1m
    input_series:
      - {series: 'vtpe_resource_used_entries{instance="pe1",resource="tunnels"}', values: 90x6 95x6 100x6}
      - {series: 'vtpe_resource_capacity_entries{instance="pe1",resource="tunnels"}', values: 100x20}
      - {series: 'vtpe_resource_exhausted{instance="pe1",resource="tunnels"}', values: 0x13 1x6}
    alert_rule_test:
      - {alertname: VtpeResourceNearlyFull, eval_time: 6m, exp_alerts: []}
      - alertname: VtpeResourceNearlyFull
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: warning, instance: pe1, resource: tunnels}
            exp_annotations: {summary: pe1 has used 95% of its room for tunnels}
      - {alertname: VtpeResourceNearlyFull, eval_time: 16m, exp_alerts: []}

  - name: exhausted resource
    interval: 1m
    input_series:
      - {series: 'vtpe_resource_exhausted{instance="pe1",resource="labels"}', values: 0 0 1}
    alert_rule_test:
      - {alertname: VtpeResourceExhausted, eval_time: 1m, exp_alerts: []}
      - alertname: VtpeResourceExhausted
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, instance: pe1, resource: labels}
            exp_annotations: {summary: pe1 has no room for more labels}

  - name: a failure is one alert whatever its reason, and a missing label is none
    interval: 1m
    input_series:
      - series: 'vtpe_tunnel_down_info{instance="pe1",vrf="red",remote_pe="192.0.2.2",reason="NO_UNDERLAY_ROUTE"}'
        values: _ _ 1 stale
      - series: 'vtpe_tunnel_down_info{instance="pe1",vrf="red",remote_pe="192.0.2.2",reason="SESSION_DOWN"}'
        values: _ _ _ 1x5
      - series: 'vtpe_tunnel_down_info{instance="pe1",vrf="blue",remote_pe="192.0.2.2",reason="NO_REMOTE_LABEL"}'
        values: 1x8
      - {series: 'vtpe_vrf_dropped_packets_total{instance="pe1",vrf="red",reason="no-route"}', values: 60+60x8}
      - {series: 'vtpe_vrf_dropped_packets_total{instance="pe1",vrf="blue",reason="no-route"}', values: 60+60x8}
    alert_rule_test:
      - {alertname: VtpeTunnelsDown, eval_time: 2m, exp_alerts: []}
      - alertname: VtpeTunnelsDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, instance: pe1, remote_pe: 192.0.2.2}
            exp_annotations: {summary: 'A failure has taken 1 tunnels from pe1 to 192.0.2.2'}
      - {alertname: VtpeVRFsCutOff, eval_time: 2m, exp_alerts: []}
      - alertname: VtpeVRFsCutOff
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning, instance: pe1}
            exp_annotations: {summary: '1 VRFs of pe1 have a tunnel down, and drop packets with no route'}

  - name: only the unsettled packets of an outage are damage
    interval: 1m
    input_series:
      - series: 'vtpe_tunnel_unsettled_packets{instance="pe1",vrf="red",direction="forward",remote_pe="192.0.2.2"}'
        values: 20 20 20 600 1200
      - {series: 'vtpe_tunnel_responding{instance="pe1",vrf="red",remote_pe="192.0.2.2"}', values: 1 1 1 0 0}
      - series: 'vtpe_tunnel_unsettled_packets{instance="pe1",vrf="blue",direction="forward",remote_pe="192.0.2.2"}'
        values: 20x4
      - {series: 'vtpe_tunnel_responding{instance="pe1",vrf="blue",remote_pe="192.0.2.2"}', values: 1x4}
    alert_rule_test:
      - {alertname: VtpePacketsUnsettled, eval_time: 2m, exp_alerts: []}
      - alertname: VtpePacketsUnsettled
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning, instance: pe1, remote_pe: 192.0.2.2}
            exp_annotations: {summary: '1200 packets from pe1 to 192.0.2.2 went into an outage'}

  - name: a tunnel must stay intermittent
    interval: 1m
    input_series:
      - {series: 'vtpe_tunnel_intermittent{instance="pe1",vrf="red",remote_pe="192.0.2.2"}', values: 0 1 0 0 0 1x5}
    alert_rule_test:
      - {alertname: VtpeTunnelsIntermittent, eval_time: 4m, exp_alerts: []}
      - alertname: VtpeTunnelsIntermittent
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: warning, instance: pe1, remote_pe: 192.0.2.2}
            exp_annotations: {summary: '1 tunnels from pe1 to 192.0.2.2 get only some answers'}

  - name: new unaccounted packets are news, and a lasting surplus
    interval: 1m
    input_series:
      - series: 'vtpe_tunnel_unaccounted_packets_total{instance="pe1",vrf="red",direction="forward",remote_pe="192.0.2.2"}'
        values: 7x3 90x20
      - series: 'vtpe_tunnel_surplus_packets_total{instance="pe1",vrf="red",direction="backward",remote_pe="192.0.2.2"}'
        values: 0 5x8 10+5x9
    alert_rule_test:
      - {alertname: VtpePacketsUnaccounted, eval_time: 3m, exp_alerts: []}
      - {alertname: VtpePacketsUnaccounted, eval_time: 22m, exp_alerts: []}
      - alertname: VtpePacketsUnaccounted
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, instance: pe1, remote_pe: 192.0.2.2}
            exp_annotations: {summary: 'pe1 cannot account for some packets to or from 192.0.2.2'}
      - {alertname: VtpeSurplusPackets, eval_time: 7m, exp_alerts: []}
      - alertname: VtpeSurplusPackets
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, instance: pe1, remote_pe: 192.0.2.2}
            exp_annotations: {summary: 'pe1 gets duplicate or very late packets from 192.0.2.2'}

  - name: a host problem is critical if it cuts traffic off, and ends with its series
    interval: 1m
    input_series:
      - {series: 'vtpe_host_problem_cuts_off{instance="pe1",kind="tc-filter",subject="eth2"}', values: 1x5 stale}
      - {series: 'vtpe_host_problem_cuts_off{instance="pe1",kind="bpf-program",subject="eth3"}', values: 0x15}
    alert_rule_test:
      - alertname: VtpeHostProblem
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, instance: pe1, kind: tc-filter, subject: eth2}
            exp_annotations: {summary: 'tc-filter eth2 cuts traffic off on pe1: see vtpe show problems'}
      - {alertname: VtpeHostProblem, eval_time: 7m, exp_alerts: []}
      - {alertname: VtpePossibleHostProblem, eval_time: 5m, exp_alerts: []}
      - alertname: VtpePossibleHostProblem
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, instance: pe1, kind: bpf-program, subject: eth3}
            exp_annotations: {summary: 'bpf-program eth3 may cut traffic off on pe1: see vtpe show problems'}
