package tests

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"testing"

	"golang.org/x/sys/unix"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

func TestTsharkReadsOurMeasurementMessages(t *testing.T) {
	labtest.NeedTool(t, "tshark")
	n := newNetwork(t)
	a, b := n.red(lab.Relayed)
	a.PM["traffic-class"], a.PM["alternate-marking"] = 6, false
	n.start()
	connect(a, b)
	// Make the four counts differ, and let them settle.
	a.lose(b, a.pe.Out, lab.IPv4, 500, 30)
	b.lose(a, a.pe.In, lab.IPv4, 100, 7)
	awaitLoss(a, b, 30, 7)
	sentByA, sentByB := a.number(b, outPackets), b.number(a, outPackets)

	start := n.tai()
	a.pe.In.Record()
	a.pe.Out.Record()
	settle(a, b)
	out := a.pe.Out.Recorded(lab.Frame.IsMeasurement)
	settle(a, b)
	in := a.pe.In.Recorded(lab.Frame.IsMeasurement)
	end := n.tai()

	// Take a query whose times all lie between start and end, and its response.
	frames := slices.Concat(out, in)
	packets := n.dissect(frames)
	q := len(out) - 1
	for q > 0 && packets[q].Field("mpls_pm.flags.r") != "0" {
		q--
	}
	query, sent := packets[q], packets[q].Field("mpls_pm.timestamp1.ptp")
	r := slices.IndexFunc(packets, func(p rig.Element) bool {
		return p.Field("mpls_pm.flags.r") == "1" && p.Field("mpls_pm.timestamp3_ptp") == sent
	})
	if r < 0 {
		t.Fatalf("no response echoes the time %q", sent)
	}
	response := packets[r]

	const ptp = 3
	common := fields{
		"_ws.malformed": "", "mpls.bottom": "0,1", "pwach.ver": 0, "pwach.channel_type": "0x000d",
		"mpls_pm.version": 0, "mpls_pm.flags.t": 0, "mpls_pm.dflags.x": 1, "mpls_pm.dflags.b": 0, "mpls_pm.qtf": ptp,
		"mpls_pm.session.id": query.Field("mpls_pm.session.id"),
	}
	n.must(common.check(query), fields{
		"mpls.label": fmt.Sprintf("%d,13", b.vtLabel(a)), "mpls.exp": "6,6",
		"mpls_pm.flags.r": 0, "mpls_pm.ctrl.code": "0x00", "mpls_pm.length": len(frames[q].Inner) - 4,
		"mpls_pm.rtf": 0, "mpls_pm.counter1": sentByA, "mpls_pm.counter2": 0,
	}.check(query))
	n.must(common.check(response), fields{
		"mpls.label":        fmt.Sprintf("%d,13", a.vtLabel(b)),
		"mpls_pm.ctrl.code": "0x01", "mpls_pm.length": len(frames[r].Inner) - 4, "mpls_pm.rtf": ptp,
		"mpls_pm.counter1": sentByB, "mpls_pm.counter2": 0,
		"mpls_pm.counter3": sentByA, "mpls_pm.counter4": sentByA - 30,
	}.check(response))

	// The query left, it arrived, and the response left.
	times := []float64{start}
	for _, name := range []string{"timestamp3_ptp", "timestamp4.ptp", "timestamp1.ptp"} {
		seconds, err := strconv.ParseFloat(response.Field("mpls_pm."+name), 64)
		n.must(err)
		times = append(times, seconds)
	}
	times = append(times, end)
	if !slices.IsSorted(times) {
		t.Errorf("want in order our start, T1, T2, T3 and our end: %f", times)
	}

	// tshark does not read TLVs. Each is type, length, family 1, RD, address.
	const fixed = 4 + 76 // the channel header and the message
	for _, tlv := range []string{
		"820e0001" + "0001c00002010001" + "c0000201", // source: 192.0.2.1:1 on 192.0.2.1
		"810e0001" + "0001c00002020001" + "c0000202", // destination
	} {
		wanted, err := hex.DecodeString(tlv)
		n.must(err)
		if got := frames[q].Inner[fixed:]; !bytes.Contains(got, wanted) {
			t.Errorf("the query's TLVs %x lack %s", got, tlv)
		}
	}
}

// tai returns the seconds on the clock that PTP timestamps count.
func (n *network) tai() float64 {
	n.Helper()
	var now unix.Timespec
	n.must(unix.ClockGettime(unix.CLOCK_TAI, &now))
	return float64(now.Nano()) / 1e9
}
