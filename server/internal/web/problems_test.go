package web_test

import (
	"testing"
	"time"

	"github.com/chromedp/chromedp"
)

func TestThePageShowsHostProblemsAndTheTunnelsThatTheyCutOff(t *testing.T) {
	t.Parallel()
	d := &daemon{TB: t, tunnels: []tunnel{
		{vrf: "blue", pe: "192.0.2.2", rd: "64500:2", delay: time.Millisecond},
		{vrf: "red", pe: "192.0.2.2", rd: "64500:1", delay: time.Millisecond, more: object{"state/cut-off": true}},
	}}
	d.problems = map[[2]string]object{
		{"path-mtu", "192.0.2.9"}: {
			"state/cause": "a small link", "state/effect": "no IPv6", "state/mend": "raise it",
			"state/cuts-off": false, "state/remote-pes": []string{"192.0.2.9"},
		},
		{"tc-filter", "<i>eth2"}: {
			"state/cause": "a <b>filter", "state/effect": "packets are dropped",
			"state/mend":     "remove it: `tc filter del dev eth2 ingress prio 1`",
			"state/cuts-off": true, "state/vrfs": []string{"red"},
		},
	}
	b := open(d.start())
	b.reads("#problems tbody", "cuts off VRF red tc-filter <i>eth2: a <b>filter Effect: packets are dropped "+
		"Mend: remove it: tc filter del dev eth2 ingress prio 1 may cut off PE 192.0.2.9 path-mtu")
	b.reads("#summary", "In trouble 1 1 cut off")
	b.reads("#worst tbody", "red 192.0.2.2 64500:1 cut off")
	b.reads("#loss-map .readout", "cut off")
	b.picture("-wide")
	b.do(chromedp.EmulateViewport(360, 740))
	b.equals(noOverrun, "true")

	d.change(func() { d.problems, d.tunnels[1].more = nil, nil })
	b.reads("#summary", "In trouble 0")
	b.equals(`document.getElementById("problems").hidden`, "true")
}
