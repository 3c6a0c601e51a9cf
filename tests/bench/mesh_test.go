package bench

import (
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"testing"
	"time"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

var httpAddress = netip.MustParseAddrPort("127.0.0.1:8057")

// A mesh is two adjacent PEs with the same VPNs, of perVPN VRFs each and no interfaces.
type mesh struct {
	nodes        [2]*lab.Node
	vrfs, perVPN int
}

func newMesh(b *testing.B, vrfs, perVPN int) mesh {
	nodes, err := newLab(b).AddAdjacent(lab.Veth)
	rig.Must(b, err)
	return mesh{nodes, vrfs, perVPN}
}

// tunnels is how many each PE has.
func (m mesh) tunnels() int { return m.vrfs * m.perVPN }

// manyVRFs makes VPNs of perVPN VRFs each.
func manyVRFs(n *lab.Node, count, perVPN int) (vrfs []lab.VRF) {
	for i := range count {
		vpn := []string{fmt.Sprint(lab.AS, ":", i/perVPN)}
		name := fmt.Sprint("v", i)
		rd := fmt.Sprint(n.Address, ":", i)
		vrfs = append(vrfs, lab.VRF{Name: name, RD: rd, Import: vpn, Export: vpn})
	}
	return vrfs
}

func (m mesh) config(i int, interval time.Duration) lab.Config {
	vrfs := manyVRFs(m.nodes[i], m.vrfs, m.perVPN)
	for v := range vrfs {
		vrfs[v].PM = lab.Object{"interval-ms": interval.Milliseconds()}
	}
	neighbors := []lab.Neighbor{{Address: m.nodes[1-i].Address}}
	return lab.Config{Address: m.nodes[i].Address, Neighbors: neighbors, VRFs: vrfs}
}

// start runs a PE that measures every second.
func (m mesh) start(b *testing.B, i int, flags ...string) *lab.Daemon {
	return start(b, m.nodes[i], m.config(i, time.Second), flags...)
}

// awaitMeasured waits until count finds that every tunnel has figures.
func (m mesh) awaitMeasured(b *testing.B, count func() int) {
	rig.Must(b, lab.Until(workContext(b), func() error {
		time.Sleep(time.Second)
		if n := count(); n != m.tunnels() {
			return fmt.Errorf("%d of %d tunnels are measured", n, m.tunnels())
		}
		return nil
	}))
}

// fetch gets a page from the first PE, compressed as a browser and Prometheus ask.
// It also returns its size on the wire.
func (m mesh) fetch(b *testing.B, path string) (text string, size int) {
	client := http.Client{Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return m.nodes[0].Dial(ctx, httpAddress)
		},
	}}
	req, err := http.NewRequest(http.MethodGet, "http://localhost"+path, nil)
	rig.Must(b, err)
	req.Header.Set("Accept-Encoding", "gzip")
	resp, err := client.Do(req)
	rig.Must(b, err)
	defer resp.Body.Close()
	wire, err := io.ReadAll(resp.Body)
	rig.Must(b, err)
	z, err := gzip.NewReader(bytes.NewReader(wire))
	rig.Must(b, err)
	whole, err := io.ReadAll(z)
	rig.Must(b, err)
	return string(whole), len(wire)
}
