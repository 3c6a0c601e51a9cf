# Each customer's delivery ratio, availability and delay over 30 days. A customer is a VRF name, on any PE.
# Prometheus must keep that much: --storage.tsdb.retention.time=31d. docs/monitoring.md defines the figures.
#
#   running totals -> their growth since the last evaluation, by VRF -> sums over 30 days -> ratios
#
# increase() is not used. It extrapolates, and it misses what a counter gained while its PE could not be
# scraped, which is just when packets are lost.

groups:
  - name: vtpe-contract-totals
    interval: 5m
    rules:
      # Both ends report each packet. Forward alone counts it once, at its sender.
      - record: tunnel:vtpe_contract:total
        labels: {figure: sent}
        expr: sum without (direction) (last_over_time(vtpe_tunnel_packets_total{direction="forward"}[5m]))
      - record: tunnel:vtpe_contract:total
        labels: {figure: measured}
        expr: sum without (direction) (last_over_time(vtpe_tunnel_measured_packets_total{direction="forward"}[5m]))
      - record: tunnel:vtpe_contract:total
        labels: {figure: delivered}
        expr: sum without (direction) (last_over_time(vtpe_tunnel_delivered_packets_total{direction="forward"}[5m]))
      - record: tunnel:vtpe_contract:total
        labels: {figure: unaccounted}
        expr: sum without (direction) (last_over_time(vtpe_tunnel_unaccounted_packets_total{direction="forward"}[5m]))

      # Only in an outage and just after it: a working tunnel's latest packets are always unsettled.
      - record: tunnel:vtpe_contract:total
        labels: {figure: unsettled}
        expr: |
          sum without (direction) (last_over_time(vtpe_tunnel_unsettled_packets{direction="forward"}[5m]))
          * (1 - min_over_time(vtpe_tunnel_responding[5m]))

      # Packets that the network had no way to carry.
      - record: tunnel:vtpe_contract:total
        labels: {figure: dropped}
        expr: |
          last_over_time(
            vtpe_vrf_dropped_packets_total{reason=~"no-route|no-tunnel|no-underlay-route|encapsulation-failed"}[5m]
          )
      # Packets that a tunnel delivered with a bad VPN label. The remaining reasons are the customer's doing.
      - record: tunnel:vtpe_contract:total
        labels: {figure: mislabeled}
        expr: last_over_time(vtpe_vrf_dropped_packets_total{reason=~"unknown-label|wrong-vrf"}[5m])

      - record: tunnel:vtpe_contract:total
        labels: {figure: available}
        expr: last_over_time(vtpe_tunnel_available_seconds_total[5m])
      - record: tunnel:vtpe_contract:total
        labels: {figure: unavailable}
        expr: last_over_time(vtpe_tunnel_unavailable_seconds_total[5m])

      # The offset leaves out what has just been recorded. The range bridges a day without scrapes.
      - record: tunnel:vtpe_contract:previous
        expr: last_over_time(tunnel:vtpe_contract:total[1d] offset 1ms)

      # The first of these that applies:
      # 1. A counter that has fallen began again, and all of it is new.
      # 2. So are the unsettled packets of a sender that began again. The earlier ones will never be settled.
      # 3. Otherwise it is the difference. That of unsettled is negative when they pass into other figures.
      # 4. A new series on a known PE began at zero, unless a rebooted PE has had its totals back from the far end.
      - record: vrf:vtpe_contract:increase5m
        expr: |
          sum by (vrf, figure) (
            tunnel:vtpe_contract:total{figure!="unsettled"} < tunnel:vtpe_contract:previous
            or (
              tunnel:vtpe_contract:total{figure="unsettled"}
              and ignoring (figure) tunnel:vtpe_contract:total{figure="sent"} < tunnel:vtpe_contract:previous
            )
            or tunnel:vtpe_contract:total - tunnel:vtpe_contract:previous
            or (
              tunnel:vtpe_contract:total and on (job, instance) tunnel:vtpe_contract:previous
              unless ignoring (figure) (
                tunnel:vtpe_contract:total{figure="measured"}
                > ignoring (figure) tunnel:vtpe_contract:total{figure="sent"}
              )
            )
          )

      - record: vrf:vtpe_delay_seconds:avg5m
        expr: avg by (vrf) (avg_over_time(vtpe_tunnel_delay_seconds{statistic="mean"}[5m]))

  # The only rules that read a month: nine series for each VRF, however many tunnels it has.
  - name: vtpe-contract-sums
    interval: 1h
    rules:
      - record: vrf:vtpe_contract:increase30d
        expr: sum_over_time(vrf:vtpe_contract:increase5m{figure!="sent"}[30d])
      - record: vrf:vtpe_delay_seconds:hourly_avg30d
        expr: avg_over_time(vrf:vtpe_delay_seconds:avg5m[30d])

  # Recorded often, so that an instant query always finds them.
  - name: vtpe-contract
    interval: 1m
    rules:
      - record: vrf:vtpe_offered_packets:increase30d
        expr: |
          sum by (vrf) (
            last_over_time(vrf:vtpe_contract:increase30d{figure=~"measured|unsettled|unaccounted|dropped"}[2h])
          )
      # The last term gives 0 for a customer of whom nothing was delivered.
      - record: vrf:vtpe_delivered_packets:increase30d
        expr: |
          sum by (vrf) (
            last_over_time(vrf:vtpe_contract:increase30d{figure="delivered"}[2h])
            or -1 * last_over_time(vrf:vtpe_contract:increase30d{figure="mislabeled"}[2h])
            or 0 * vrf:vtpe_offered_packets:increase30d
          )
      - record: vrf:vtpe_delivery:ratio30d
        expr: clamp(vrf:vtpe_delivered_packets:increase30d / (vrf:vtpe_offered_packets:increase30d > 0), 0, 1)
      - record: vrf:vtpe_availability:ratio30d
        expr: |
          sum by (vrf) (last_over_time(vrf:vtpe_contract:increase30d{figure="available"}[2h]))
          / (sum by (vrf) (last_over_time(vrf:vtpe_contract:increase30d{figure=~"available|unavailable"}[2h])) > 0)
      - record: vrf:vtpe_delay_seconds:avg30d
        expr: last_over_time(vrf:vtpe_delay_seconds:hourly_avg30d[2h])
