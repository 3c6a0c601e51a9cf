package metrics

import "vtpe/server/internal/view"

func vrfs() list {
	return newList(view.Instances, []string{"vrf"},
		gauge("vrf_info", "Always 1, for each VRF that has a route distinguisher.", info("rd", "state/route-distinguisher")),
		gauge("vrf_routes", "Routes in the VRF's table.", leaf("afts/state/ipv4-entries").as("ipv4"), leaf("afts/state/ipv6-entries").as("ipv6")).by("family"),
		gauge("vrf_loss_threshold_ratio", "The configured loss threshold of the VRF's tunnels.", leaf("vt/pm/state/loss-threshold-ppm")),
		gauge("vrf_delay_threshold_seconds", "The configured two-way delay threshold of the VRF's tunnels.", leaf("vt/pm/state/delay-threshold-ns")),
		counter("vrf_packets_total", "Packets that entered the VRF on this PE, that left it, and that were dropped.",
			leaf("forwarding/state/in-pkts").as("in"), leaf("forwarding/state/out-pkts").as("out"),
			leaf("forwarding/state/dropped-pkts").as("dropped")).by("event"),
		// Most reasons never count in most VRFs. The network's own are always there, to be seen to rise.
		counter("vrf_dropped_packets_total", "Those dropped, by reason. Most reasons have no series while they are 0.",
			aboveZero(leavesOf(view.Instances, "forwarding/state/drops"),
				"no-route", "no-tunnel", "no-underlay-route", "encapsulation-failed", "unknown-label", "wrong-vrf",
			)...).by("reason"),
	)
}

// Leaves of a tunnel that several series use.
const (
	forwardSent  = "loss/state/forward-sent-pkts"
	forwardLost  = "loss/state/forward-lost-pkts"
	backwardSent = "loss/state/backward-sent-pkts"
	backwardLost = "loss/state/backward-lost-pkts"
	lossMethod   = "loss/state/method"
	marking      = "ALTERNATE_MARKING"
)

// bothWays is a leaf of loss/state, for each direction.
func bothWays(name string) []series {
	return []series{leaf("loss/state/forward-" + name).as("forward"), leaf("loss/state/backward-" + name).as("backward")}
}

func tunnels() list {
	return newList(view.Tunnels, []string{"vrf", "remote_pe", "remote_rd"},
		gauge("tunnel_up", "Whether both ends have given the tunnel a label.", leaf("state/up")),
		gauge("tunnel_down_info", "Always 1, for each tunnel that is not up.", info("reason", "state/reason")),
		gauge("tunnel_traffic_info", "Always 1, with the way that customers' packets may take a tunnel that is up.",
			info("traffic_direction", "state/traffic-direction")),
		gauge("tunnel_last_change_timestamp_seconds", "When the tunnel's status last changed.", leaf("state/last-change")),
		counter("tunnel_packets_total", "Customers' packets that this PE sent into the tunnel (forward) and received from it (backward).",
			leaf("state/counters/out-pkts").as("forward"), leaf("state/counters/in-pkts").as("backward")).by("direction"),
		counter("tunnel_bytes_total", "Bytes of IP in those packets that this PE sent (forward) and received (backward).",
			leaf("state/counters/out-octets").as("forward"), leaf("state/counters/in-octets").as("backward")).by("direction"),

		counter("tunnel_measured_packets_total", "Packets sent in intervals whose loss was measured.",
			leaf(forwardSent).as("forward"), leaf(backwardSent).as("backward")).by("direction"),
		counter("tunnel_delivered_packets_total", "Measured packets that arrived.",
			difference(forwardSent, forwardLost).as("forward"), difference(backwardSent, backwardLost).as("backward")).by("direction"),
		// Without marking the total can step back, which Prometheus would take for a reset, and count it all again.
		// Its highest value so far would not step back, but would report packets in flight as lost.
		counter("tunnel_lost_packets_total", "Measured packets that did not arrive. Only with alternate marking; measured less delivered holds for either method.",
			leaf(forwardLost).while(lossMethod, marking).as("forward"), leaf(backwardLost).while(lossMethod, marking).as("backward")).by("direction"),
		gauge("tunnel_unsettled_packets", "Packets whose fate is not known yet. Forward, it grows during an outage.",
			bothWays("unsettled-pkts")...).by("direction"),
		counter("tunnel_unaccounted_packets_total", "Packets whose fate can never be known. They are not measured.",
			bothWays("unaccounted-pkts")...).by("direction"),
		counter("tunnel_surplus_packets_total", "Duplicates, and packets so late that they were counted as lost.",
			bothWays("surplus-pkts")...).by("direction"),
		counter("tunnel_unmeasurable_intervals_total", "Intervals that gave no figure for loss.", leaf("loss/state/unmeasurable-intervals")),

		gauge("tunnel_delay_seconds", "Two-way delay: the last sample, and statistics of the last 100.",
			leaf("delay/state/two-way-ns").as("last"), leaf("delay/state/two-way-min-ns").as("min"), leaf("delay/state/two-way-mean-ns").as("mean"),
			leaf("delay/state/two-way-p99-ns").as("p99"), leaf("delay/state/two-way-max-ns").as("max")).by("statistic"),
		gauge("tunnel_one_way_delay_seconds", "The last one-way delay, off by the difference between the two PEs' clocks.",
			leaf("delay/state/forward-ns").as("forward"), leaf("delay/state/backward-ns").as("backward")).by("direction"),
		gauge("tunnel_jitter_seconds", "The mean difference of successive two-way delays.", leaf("delay/state/jitter-ns")),
		gauge("tunnel_threshold_exceeded", "Whether the last interval was above the VRF's threshold.",
			leaf("loss/state/threshold-exceeded").as("loss"), leaf("delay/state/threshold-exceeded").as("delay")).by("measure"),

		gauge("tunnel_available", "Whether the tunnel is outside an unavailable period.",
			leaf("availability/state/available")),
		counter("tunnel_available_seconds_total", "Time that the tunnel was available.",
			leaf("availability/state/available-seconds")),
		counter("tunnel_unavailable_seconds_total", "Time that it was not.",
			leaf("availability/state/unavailable-seconds")),

		gauge("tunnel_responding", "Whether the remote PE answers measurement queries.", leaf("pm/state/responding")),
		gauge("tunnel_intermittent", "Whether it answers only some of them.", leaf("pm/state/intermittent")),
		counter("tunnel_queries_total", "Measurement queries sent.", leaf("pm/state/queries-sent")),
		counter("tunnel_responses_total", "Measurement responses received.", leaf("pm/state/responses-received")),
	)
}
