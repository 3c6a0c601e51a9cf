package steering

import (
	"io"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

func TestTsharkReadsEveryKindOfMessage(t *testing.T) {
	labtest.NeedTool(t, "tshark")
	n := start(t, perRoute)
	address := netip.AddrPortFrom(n.controller.Address, 1790)
	listener, err := n.Controller.ListenTCP(address)
	rig.Must(t, err)
	defer listener.Close()
	station := lab.StationPath(address)
	n.pe[1].Set(t, lab.Update(station+"/config", lab.Object{
		"route-monitoring": allViews, "label-messages": true, "statistics-interval": 1,
	}))
	deadline := time.Now().Add(time.Minute)
	rig.Must(t, listener.SetDeadline(deadline))
	conn, err := listener.Accept()
	rig.Must(t, err)
	defer conn.Close()
	rig.Must(t, conn.SetDeadline(deadline))

	var stream []byte
	readUntil := func(kind byte) {
		for {
			header := make([]byte, 6)
			_, err := io.ReadFull(conn, header)
			rig.Must(t, err)
			body := make([]byte, int(header[3])<<8+int(header[4])-len(header))
			_, err = io.ReadFull(conn, body)
			rig.Must(t, err)
			stream = slices.Concat(stream, header, body)
			if header[5] == kind {
				return
			}
		}
	}
	const statistics, peerDown, termination = 1, 2, 5
	readUntil(statistics)
	n.pe[1].Set(t, lab.Update(lab.NeighborPath(n.pe[3].Address)+"/config/enabled", false))
	readUntil(peerDown)
	n.pe[1].Set(t, lab.Delete(station))
	readUntil(termination)

	fields := labtest.DissectBMP(t, stream, "bmp.type", "bmp.length", "bmp.peer.type", "bmp.peer.down.reason",
		"bmp.term.reason", "bmp.stats.type", "bmp.peer.flags", "bgp.notify.minor_error_cease", "_ws.expert.message")
	sum := 0
	for _, length := range fields["bmp.length"] {
		n, _ := strconv.Atoi(length)
		sum += n
	}
	if sum != len(stream) {
		t.Errorf("tshark's messages add up to %d bytes of %d", sum, len(stream))
	}
	for field, want := range map[string]string{
		"bmp.type":                     "0 1 2 251 3 4 5",
		"bmp.peer.type":                "0 1 3",
		"bmp.peer.flags":               "0x00 0x40 0x50 0x80 0xc0 0xd0",
		"bmp.stats.type":               "10 15 17 7 8 9",
		"bmp.peer.down.reason":         "1",
		"bgp.notify.minor_error_cease": "9", // Hard Reset
		"bmp.term.reason":              "4",
	} {
		if got := strings.Join(slices.Compact(slices.Sorted(slices.Values(fields[field]))), " "); got != want {
			t.Errorf("tshark finds %s of %q, want %q", field, got, want)
		}
	}
	// It remarks on a capability, which is no fault. And tshark 4.0 takes the table name
	// in a Peer Up for a third BGP message, a Cisco's too: here of four CEs and two Loc-RIBs.
	const named = 6
	complaints := slices.DeleteFunc(fields["_ws.expert.message"], func(s string) bool {
		return strings.HasPrefix(s, "Graceful Restart")
	})
	if len(complaints) != 0 && len(complaints) != named {
		t.Errorf("tshark says %q", complaints)
	}
}
