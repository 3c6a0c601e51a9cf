package web

import (
	"maps"
	"slices"
	"time"

	"vtpe/internal/model"
	"vtpe/server/internal/view"
)

// rankWindow is the time over which tunnels are ranked, so that the order is steady.
const rankWindow = time.Minute

// overview has all but history. assets/model.js describes the documents for the page.
type overview struct {
	Time      int64      `json:"time"`
	Step      int64      `json:"step"`
	RouterID  string     `json:"routerID,omitempty"`
	AS        uint64     `json:"as,omitempty"`
	VRFs      []vrf      `json:"vrfs"`
	Neighbors []neighbor `json:"neighbors"`
	Links     []link     `json:"links"`
	Problems  []problem  `json:"problems"`
}

type vrf struct {
	Name    string   `json:"name"`
	Tunnels []tunnel `json:"tunnels"`
	Packets *packets `json:"packets,omitempty"` // nil without a forwarding plane
}

type tunnel struct {
	ID        uint64    `json:"id"`
	PE        string    `json:"pe"`
	RD        string    `json:"rd"`
	Condition condition `json:"condition,omitempty"`
	Loss      figure    `json:"loss"`
	Delay     figure    `json:"delay"`
	Peak      figure    `json:"peak"` // loss, in the rankWindow
	Mean      figure    `json:"mean"` // delay, likewise
	outage
}

var routerQuery = view.NewQuery(model.Protocol, model.ProtocolBGPGlobalConfigRouterID, model.ProtocolBGPGlobalConfigAS)

func (p *Page) overview() overview {
	o := p.history.overview()
	o.Neighbors, o.Links = readNeighbors(p.read), readLinks(p.read)
	o.Problems = readProblems(p.read)
	counts := readPackets(p.read)
	for i, v := range o.VRFs {
		o.VRFs[i].Packets = counts[v.Name]
	}
	p.read(routerQuery, func(e view.Entry) {
		o.RouterID = e.Text(model.ProtocolBGPGlobalConfigRouterID)
		o.AS, _ = e.Uint(model.ProtocolBGPGlobalConfigAS)
	}, "default", "BGP")
	return o
}

func (h *history) overview() overview {
	h.mu.RLock()
	defer h.mu.RUnlock()
	tunnels, recent := map[string][]tunnel{}, h.count(h.now().Add(-rankWindow))
	for name := range h.vrfs {
		tunnels[name] = []tunnel{}
	}
	for _, t := range h.tracks {
		peak, mean := summarize(last(t.points, recent))
		now := t.points[len(t.points)-1]
		tunnels[t.key.vrf] = append(tunnels[t.key.vrf], tunnel{
			t.id, t.key.pe, t.key.rd, t.condition, now.loss(), now.delay, peak, mean, t.outage,
		})
	}
	o := overview{Time: h.now().UnixMilli(), Step: h.step.Milliseconds(), VRFs: []vrf{}}
	for _, name := range slices.Sorted(maps.Keys(tunnels)) {
		o.VRFs = append(o.VRFs, vrf{Name: name, Tunnels: tunnels[name]})
	}
	return o
}

func summarize(points []point) (peakLoss, meanDelay figure) {
	var sum, measured uint64
	for _, p := range points {
		peakLoss = max(peakLoss, p.loss())
		if p.delay != 0 {
			sum, measured = sum+uint64(p.delay), measured+1
		}
	}
	return peakLoss, figure(sum / max(1, measured))
}
