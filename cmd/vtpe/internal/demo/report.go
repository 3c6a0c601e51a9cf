package demo

import (
	"errors"
	"fmt"
	"strconv"

	"vtpe/internal/lab"
	"vtpe/internal/model"
)

// liveTable has a row for each pair, all of it from the subscriptions.
func (n *network) liveTable() ([]row, error) {
	rows := []row{{dim, []string{
		"VRF", "FROM", "TO", "STATE", "SENT", "UNSETTLED", "LOST", "LOSS NOW", "ROUND TRIP", "JITTER",
	}}}
	for _, p := range n.pairs {
		t, err := p.from.tunnel(p.vrf, p.to)
		if err != nil {
			return nil, err
		}
		state, _ := t[model.TunnelOperStatus].(string)
		r := row{plain, []string{
			p.vrf, p.from.Name, p.to.Name, state,
			cell(t, model.TunnelCountersOutPkts, count),
			cell(t, model.TunnelLossForwardUnsettledPkts, count),
			cell(t, model.TunnelLossForwardLostPkts, count),
			cell(t, model.TunnelLossForwardPPM, percent),
			cell(t, model.TunnelDelayTwoWayNs, milliseconds),
			cell(t, model.TunnelDelayJitterNs, milliseconds),
		}}
		if lost, _ := t.Uint(model.TunnelLossForwardLostPkts); lost > 0 {
			r.style = yellow
		}
		if t[model.TunnelPMResponding] == false {
			r.style, r.cells[3] = red, "SILENT"
		}
		rows = append(rows, r)
	}
	return rows, nil
}

func cell(t lab.Leaves, leaf string, format func(uint64) string) string {
	if v, ok := t.Uint(leaf); ok {
		return format(v)
	}
	return "-"
}

func count(n uint64) string         { return strconv.FormatUint(n, 10) }
func percent(ppm uint64) string     { return fmt.Sprintf("%.1f%%", float64(ppm)/1e4) }
func milliseconds(ns uint64) string { return fmt.Sprintf("%.3f ms", float64(ns)/1e6) }

// A result sets what happened to a pair's packets beside what each end says.
type result struct {
	vrf, from, to          string
	sent, arrived, dropped uint64     // counted by the sites and the link
	sender, receiver       lab.Leaves // each end's tunnel
}

// groundTruth returns what the sites and the impaired link have counted.
func (p *pair) groundTruth(impaired *router) result {
	r := result{vrf: p.vrf, from: p.from.Name, to: p.to.Name}
	for _, s := range p.streams {
		r.sent += s.Sent()
		r.arrived += p.to.sites[p.vrf].Arrived(s).Packets
		r.dropped += impaired.In.Dropped(s) + impaired.Out.Dropped(s)
	}
	return r
}

func (n *network) results() ([]result, error) {
	var results []result
	for _, p := range n.pairs {
		r := p.groundTruth(n.impaired)
		var errSender, errReceiver error
		r.sender, errSender = p.from.tunnel(p.vrf, p.to)
		r.receiver, errReceiver = p.to.tunnel(p.vrf, p.from)
		if err := errors.Join(errSender, errReceiver); err != nil {
			return nil, err
		}
		results = append(results, r)
	}
	return results, nil
}

// verdict prints the results, and fails unless they agree in every pair.
func verdict(s *screen, results []result) error {
	rows := []row{
		{dim, []string{"", "", "", "", "", "DROPPED", "REPORTED", "REPORTED", ""}},
		{dim, []string{"VRF", "FROM", "TO", "SENT", "ARRIVED", "BY LINK", "BY SENDER", "BY RECEIVER", ""}},
	}
	var dropped, reported uint64
	wrong := 0
	for _, r := range results {
		style, remark := plain, "ok"
		switch {
		case r.sender[model.TunnelLossForwardLostPkts] != r.dropped ||
			r.receiver[model.TunnelLossBackwardLostPkts] != r.dropped ||
			r.arrived+r.dropped != r.sent:
			style, remark = red, "WRONG"
			wrong++
		case r.dropped > 0:
			style = green
		}
		rows = append(rows, row{style, []string{
			r.vrf, r.from, r.to, count(r.sent), count(r.arrived), count(r.dropped),
			cell(r.sender, model.TunnelLossForwardLostPkts, count),
			cell(r.receiver, model.TunnelLossBackwardLostPkts, count),
			remark,
		}})
		lost, _ := r.sender.Uint(model.TunnelLossForwardLostPkts)
		dropped, reported = dropped+r.dropped, reported+lost
	}
	s.table(rows)
	s.say("\n" + s.paint(bold, fmt.Sprintf("Packets dropped: %d. Packets reported: %d.", dropped, reported)))
	if wrong > 0 {
		return fmt.Errorf("the counts differ for %d of %d VRF pairs", wrong, len(results))
	}
	return nil
}
