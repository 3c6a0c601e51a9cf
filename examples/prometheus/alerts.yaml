# Alerts for vtpe. What befalls all tunnels to one PE at once is one alert.

groups:
  - name: vtpe-tunnels
    rules:
      # Measured less delivered is exact with either method of measuring loss.
      - record: tunnel:vtpe_loss:ratio_rate5m
        expr: 1 - rate(vtpe_tunnel_delivered_packets_total[5m]) / (rate(vtpe_tunnel_measured_packets_total[5m]) > 0)

      # Above the VRF's loss-threshold-ppm, or 0.1% if it has none.
      - alert: VtpeTunnelLoss
        expr: |
          tunnel:vtpe_loss:ratio_rate5m > on (job, instance, vrf) group_left vtpe_vrf_loss_threshold_ratio
          or
          (tunnel:vtpe_loss:ratio_rate5m > 0.001 unless on (job, instance, vrf) vtpe_vrf_loss_threshold_ratio)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.vrf }} loses {{ $value | humanizePercentage }} of its {{ $labels.direction }} packets between {{ $labels.instance }} and {{ $labels.remote_pe }}"

      - alert: VtpeTunnelDelay
        expr: vtpe_tunnel_delay_seconds{statistic="mean"} > on (job, instance, vrf) group_left vtpe_vrf_delay_threshold_seconds
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.vrf }} takes {{ $value | humanizeDuration }} from {{ $labels.instance }} to {{ $labels.remote_pe }} and back"

      # Loss in a total outage is counted only when it ends, so this is the alert for one that BGP has not noticed.
      - alert: VtpeTunnelsNotResponding
        expr: count by (job, instance, remote_pe) (vtpe_tunnel_responding == 0 and vtpe_tunnel_up == 1 and rate(vtpe_tunnel_queries_total[5m]) > 0)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} tunnels from {{ $labels.instance }} to {{ $labels.remote_pe }} get no answer to their queries"

      # A tunnel that is configured away has no series, so this compares with the last hour, and ends with it.
      - alert: VtpeTunnelsGone
        expr: |
          count by (job, instance, remote_pe) (
            (max_over_time(vtpe_tunnel_up[1h]) == 1 unless vtpe_tunnel_up == 1) and on (job, instance, vrf) vtpe_vrf_info
          )
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} tunnels from {{ $labels.instance }} to {{ $labels.remote_pe }} were up within the hour, and are not now"

      # It lasts as long as the VRF's retention-seconds. The reason may change meanwhile, so it is no label.
      - alert: VtpeTunnelsDown
        expr: count by (job, instance, remote_pe) (vtpe_tunnel_down_info{reason!~"NO_LOCAL_LABEL|NO_REMOTE_LABEL"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A failure has taken {{ $value }} tunnels from {{ $labels.instance }} to {{ $labels.remote_pe }}"

      - alert: VtpeTunnelsIntermittent
        expr: count by (job, instance, remote_pe) (max_over_time(vtpe_tunnel_intermittent[1m]) == 1)
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} tunnels from {{ $labels.instance }} to {{ $labels.remote_pe }} get only some answers"

      # A working tunnel's latest packets are always unsettled.
      - alert: VtpePacketsUnsettled
        expr: |
          sum by (job, instance, remote_pe) (
            vtpe_tunnel_unsettled_packets{direction="forward"} and ignoring (direction) vtpe_tunnel_responding == 0
          ) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} packets from {{ $labels.instance }} to {{ $labels.remote_pe }} went into an outage"

      - alert: VtpePacketsUnaccounted
        expr: sum by (job, instance, remote_pe) (increase(vtpe_tunnel_unaccounted_packets_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot account for some packets to or from {{ $labels.remote_pe }}"

      - alert: VtpeSurplusPackets
        expr: sum by (job, instance, remote_pe) (rate(vtpe_tunnel_surplus_packets_total{direction="backward"}[2m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} gets duplicate or very late packets from {{ $labels.remote_pe }}"

      # While all its tunnels are up, a packet with no route is the customer's own doing.
      - alert: VtpeVRFsCutOff
        expr: |
          count by (job, instance) (
            rate(vtpe_vrf_dropped_packets_total{reason="no-route"}[2m]) > 0
            and on (job, instance, vrf) vtpe_tunnel_down_info{reason!~"NO_LOCAL_LABEL|NO_REMOTE_LABEL"}
          )
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} VRFs of {{ $labels.instance }} have a tunnel down, and drop packets with no route"

  - name: vtpe-routing
    rules:
      - alert: VtpeBGPSessionDown
        expr: vtpe_bgp_neighbor_up == 0 and vtpe_bgp_neighbor_enabled == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no BGP session with {{ $labels.neighbor }} in {{ $labels.vrf }}"

      - alert: VtpeBGPSessionFlapping
        expr: increase(vtpe_bgp_neighbor_established_total[15m]) > 4
        labels: {severity: warning}
        annotations:
          summary: "The BGP session of {{ $labels.instance }} with {{ $labels.neighbor }} in {{ $labels.vrf }} keeps falling"

      - alert: VtpePrefixLimitExceeded
        expr: vtpe_bgp_family_prefix_limit_exceeded == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.neighbor }} in {{ $labels.vrf }} has sent {{ $labels.instance }} too many routes of {{ $labels.afi_safi }}"

      - alert: VtpeBorderLinkDown
        expr: vtpe_interconnect_link_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The border link {{ $labels.link }} of {{ $labels.instance }} is down"

      - alert: VtpeVRFNotAttached
        expr: vtpe_interconnect_attachment_up == 0 and on (job, instance, link) vtpe_interconnect_link_up == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.vrf }} has no VLAN on the border link {{ $labels.link }} of {{ $labels.instance }}"

      - alert: VtpeBMPStationDown
        expr: vtpe_bmp_station_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no connection to the BMP station {{ $labels.station }}"

      - alert: VtpeSteeringInactive
        expr: vtpe_steering_policy_active == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The policy {{ $labels.policy }} of {{ $labels.instance }} steers nothing"

  - name: vtpe-host
    rules:
      - alert: VtpeDown
        expr: up{job="vtpe"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped"

      - alert: VtpeHostProblem
        expr: vtpe_host_problem_cuts_off == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.kind }} {{ $labels.subject }} cuts traffic off on {{ $labels.instance }}: see vtpe show problems"

      - alert: VtpePossibleHostProblem
        expr: vtpe_host_problem_cuts_off == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.kind }} {{ $labels.subject }} may cut traffic off on {{ $labels.instance }}: see vtpe show problems"

      - alert: VtpePeerUnreachable
        expr: vtpe_peer_reachable == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no path to {{ $labels.remote_pe }}"

      - alert: VtpeInterfaceDown
        expr: vtpe_interface_up == 0 and vtpe_interface_enabled == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The interface {{ $labels.interface }} of {{ $labels.instance }} is missing or down"

      # The other reasons are a customer's to cause at will.
      - alert: VtpeDroppingPackets
        expr: |
          rate(vtpe_dropped_packets_total{
            reason=~"no-tunnel|no-underlay-route|unknown-label|unknown-vlan|wrong-vrf|wrong-sender|encapsulation-failed|measurement-overrun|forwarding-disabled|ipsec-policy"
          }[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops {{ $value | humanize }} packets a second as {{ $labels.reason }}"

      - alert: VtpeResourceNearlyFull
        expr: vtpe_resource_used_entries / vtpe_resource_capacity_entries > 0.9 unless vtpe_resource_exhausted == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has used {{ $value | humanizePercentage }} of its room for {{ $labels.resource }}"

      - alert: VtpeResourceExhausted
        expr: vtpe_resource_exhausted == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no room for more {{ $labels.resource }}"
