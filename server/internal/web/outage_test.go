package web_test

import (
	"testing"
	"time"

	"github.com/chromedp/chromedp"
)

func TestThePageShowsTheDamageOfAnOutage(t *testing.T) {
	t.Parallel()
	const unsettled = "loss/state/forward-unsettled-pkts"
	d := &daemon{TB: t, tunnels: []tunnel{
		{vrf: "blue", pe: "192.0.2.2", rd: "64500:2", delay: time.Millisecond, more: object{unsettled: uint64(99)}},
		{vrf: "blue", pe: "192.0.2.3", rd: "64500:2", delay: time.Millisecond, more: object{
			"pm/state/intermittent": true,
		}},
		{vrf: "blue", pe: "192.0.2.4", rd: "64500:2", more: object{"availability/state/available": false}},
		{vrf: "red", pe: "192.0.2.2", rd: "64500:1", status: "DOWN", reason: "WITHDRAWN"},
		{vrf: "red", pe: "192.0.2.3", rd: "64500:1", status: "DOWN", reason: "NO_UNDERLAY_ROUTE", more: object{
			"loss/state/forward-sent-pkts": uint64(5000), "loss/state/forward-lost-pkts": uint64(0),
			unsettled:                             uint64(1250),
			"loss/state/forward-unaccounted-pkts": uint64(3), "loss/state/backward-unaccounted-pkts": uint64(4),
			"loss/state/forward-surplus-pkts": uint64(5), "loss/state/backward-surplus-pkts": uint64(6),
			"availability/state/available-seconds": uint64(600), "availability/state/unavailable-seconds": uint64(12),
		}},
		{vrf: "red", pe: "192.0.2.4", rd: "64500:1", silent: true, more: object{unsettled: uint64(50)}},
	}}
	const at = "forwarding/state/"
	d.vrfs = map[string]object{
		"blue": {at + "in-pkts": uint64(10), at + "out-pkts": uint64(10), at + "dropped-pkts": uint64(0)},
		"red": {
			at + "in-pkts": uint64(9000), at + "out-pkts": uint64(6250), at + "dropped-pkts": uint64(2750),
			at + "drops/malformed": uint64(50), at + "drops/no-route": uint64(2700), at + "drops/too-big": uint64(0),
		},
	}
	b := open(d.start())
	b.reads("#summary", "In trouble 5 1 not responding, 2 down, 1 unavailable, 1 intermittent Unsettled 1,300 packets")
	b.reads("#worst tbody", "red 192.0.2.4 64500:1 not responding 50 unsettled – "+
		"red 192.0.2.3 64500:1 down no underlay route 1,250 unsettled – red 192.0.2.2 64500:1 down withdrawn – – "+
		"blue 192.0.2.4 64500:2 unavailable 0% 0 blue 192.0.2.3 64500:2 intermittent 0% 1 ms "+
		"blue 192.0.2.2 64500:2 up 0% 1 ms")
	b.painted("unsteady", true)
	b.reads("#vrfs tbody", "red 9,000 6,250 2,750 2,700 no-route, 50 malformed blue 10 10 0")

	b.eval(`$$("#worst tbody tr")[1].click()`)
	b.reads("#detail", "down Show the worst Reason: no underlay route.")
	b.reads("#loss-map .readout", "1,250 unsettled; down")
	b.reads("#facts", "Packets lost forward 0 of 5,000 before the outage Packets lost backward – "+
		"Unsettled forward; backward 1,250; – Unaccounted forward; backward 3; 4 Surplus forward; backward 5; 6 "+
		"Seconds available; unavailable 600; 12")
	b.picture("-wide")
	b.do(chromedp.EmulateViewport(360, 740))
	b.equals(noOverrun, "true")
}
