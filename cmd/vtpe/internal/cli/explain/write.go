package explain

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"time"

	"vtpe/cmd/vtpe/internal/cli/state"
	"vtpe/cmd/vtpe/internal/cli/text"
)

// maxUnused is how many unused routes are put into words. A thousand customers may all have the prefix.
const maxUnused = 5

// maxProblems is how many host problems are.
const maxProblems = 3

// report is lines that each have a heading and a text.
type report struct {
	strings.Builder
	indent string
}

func (p *report) line(heading, format string, args ...any) {
	fmt.Fprintf(p, "%-10s%s\n", p.indent+heading, text.Safe(fmt.Sprintf(format, args...)))
}

// Write puts the explanation into words.
func (e *Explanation) Write(w io.Writer) error {
	var p report
	e.write(&p)
	if p.Len() > 0 {
		_, err := fmt.Fprintf(w, "%s\n\n%s", text.Safe(e.Summary), &p.Builder)
		return err
	}
	_, err := fmt.Fprintln(w, text.Safe(e.Summary))
	return err
}

var origins = map[string]string{
	"BGP": "learned by BGP", "STATIC": "static", "DIRECTLY_CONNECTED": "connected", "LOCAL_AGGREGATE": "an aggregate",
}

func (e *Explanation) write(p *report) {
	if r := e.Route; r != nil && r.From != "" {
		p.line("Route", "%s, imported from VRF %s, where it is %s", r.Prefix, r.From, origins[r.Protocol])
	} else if r != nil {
		p.line("Route", "%s, %s", r.Prefix, origins[r.Protocol])
	}
	for _, h := range e.NextHops {
		h.write(p)
	}
	for i, u := range e.Unused {
		if i == maxUnused {
			p.line("Not used", "%d more, which --json lists", len(e.Unused)-i)
			break
		}
		p.line("Not used", "%s, %s:", u.Prefix, u.Source)
		p.line("", "%s", u.Detail)
	}
	for i, h := range e.HostProblems {
		if i == maxProblems {
			p.line("Host", "%d more, which `vtpe show problems` lists", len(e.HostProblems)-i)
			break
		}
		p.line("Host", "%s %s: %s", h.Kind, h.Subject, h.Cause)
		p.line("  Effect", "%s", h.Effect)
		p.line("  Mend", "%s", h.Mend)
	}
	for _, hint := range e.Hints {
		p.line("Hint", "%s", hint)
	}
	var drops []string
	for _, d := range e.Drops {
		drops = append(drops, fmt.Sprint(d.Packets, " ", d.Reason))
	}
	if len(drops) > 0 {
		p.line("Drops", "in %s so far, to any address: %s", e.VRF, strings.Join(drops, ", "))
	}
}

func (h *nextHop) destination() string {
	switch h.Kind {
	case state.ToPE:
		return fmt.Sprintf("to PE %s", h.Address)
	case state.ToCE:
		return fmt.Sprintf("to CE %s on interface %s", h.Address, h.Interface)
	case state.ToBorder:
		return "over border link " + h.Interface
	case state.ToVRF:
		return "into VRF " + h.VRF
	}
	return "straight out of interface " + h.Interface
}

func (h *nextHop) write(p *report) {
	heading, about := "Next hop", h.destination()
	if h.Kind == state.ToPE {
		about += ", RD " + h.RD
	}
	if h.Backup {
		heading = "Backup"
	}
	if h.Steered {
		about += ", as a controller's steering route says"
	}
	p.line(heading, "%s", about)
	p.indent = "  "
	switch {
	case h.Kind == state.ToPE:
		h.writeTunnel(p)
	case h.Link != nil:
		h.writeBorder(p)
	case h.Problem != "":
		p.line("Problem", "%s", reasonTexts[h.Problem])
	}
	p.indent = ""
	if h.Then != nil {
		h.Then.write(p)
	}
}

func (h *nextHop) writeTunnel(p *report) {
	if o := h.Origin; o != nil {
		neighbors := strings.Trim(fmt.Sprint(o.Neighbors), "[]")
		p.line("Origin", "neighbor %s; imported by %s", neighbors, describeTargets(o.Imported))
	}
	var labels []string
	for _, l := range h.Stack {
		kind := strings.Replace(l.Kind, "TRANSPORT", "transport", 1)
		if l.Alternate != nil {
			labels = append(labels, fmt.Sprintf("%s %d (or %d, by alternate marking)", kind, l.Value, *l.Alternate))
		} else {
			labels = append(labels, fmt.Sprintf("%s %d", kind, l.Value))
		}
	}
	p.line("Labels", "%s", strings.Join(labels, " over "))
	if t := h.Tunnel; t != nil {
		t.write(p)
	} else {
		p.line("Tunnel",
			"none: it takes a source-address of the PE's family or, for native MPLS, a path by one of core-interfaces")
	}
	p.line("VT", "%s", h.describeVT())
}

func (t *tunnel) write(p *report) {
	about := fmt.Sprintf("MPLS in %s from %s to %s", t.Encapsulation, t.Source, t.Endpoint)
	if t.Encapsulation == "MPLS" {
		about = fmt.Sprintf("native MPLS to %s", t.Endpoint)
	} else if t.Spread.IsValid() {
		about = fmt.Sprintf("MPLS in %s from %s, spread by flow over %s", t.Encapsulation, t.Source, t.Spread)
	}
	p.line("Tunnel", "%s; MTU %s", about, cmp.Or(text.Exact(t.MTU), text.Absent))
	for _, path := range t.Paths {
		if len(t.Paths) > 1 && len(path.Labels) > 0 {
			p.line("Path", "out of %s to %s, with transport labels %v", path.Interface, path.NextHop, path.Labels)
		} else {
			p.line("Path", "out of %s to %s", path.Interface, path.NextHop)
		}
	}
}

func (h *nextHop) describeVT() string {
	t := h.VT
	switch {
	case !h.vtEnabled:
		return "disabled in this VRF, so nothing is measured"
	case t == nil:
		return "none, so nothing is measured: that VRF offers no VT"
	case t.Failed(): // its totals follow
	case t.RemoteLabel == nil:
		return t.Status + ", so nothing is measured: that PE has sent no label"
	case t.LocalLabel == nil:
		return t.Status + ", so nothing is measured: " +
			"that VRF imports none of this one's targets, or labels have run out"
	case !h.carriesVT():
		return "UP, but not in the datapath, so nothing is measured"
	}
	parts := []string{t.Status + " for " + text.Age(time.Now(), t.LastChange)}
	if t.ForwardLost != nil && t.ForwardSent != nil {
		sent := text.Plural(*t.ForwardSent, "packet")
		parts = append(parts, fmt.Sprintf("%d of %s lost this way", *t.ForwardLost, sent))
	}
	count := func(n *uint64, what string) {
		if n != nil && *n > 0 {
			parts = append(parts, fmt.Sprint(*n, " ", what))
		}
	}
	if t.Stalled() {
		count(t.ForwardUnsettled, "unsettled")
	}
	count(t.ForwardUnaccounted, "unaccounted")
	count(t.ForwardSurplus, "surplus")
	count(t.UnavailableSeconds, "s unavailable")
	if t.Delay != nil {
		parts = append(parts, "round trip "+text.Delay(t.Delay))
	}
	if t.Direction == "FORWARD" {
		parts = append(parts, "that VRF imports none of this one's routes")
	}
	if len(t.Problems) > 0 {
		parts = append(parts, "now: "+t.DescribeProblems())
	}
	return strings.Join(parts, "; ")
}

func (h *nextHop) writeBorder(p *report) {
	tags := "no tag"
	if vlan := *h.Link.Attachments[0].VLAN; vlan != 0 {
		tags = fmt.Sprint("VLAN ", vlan)
	}
	if outer := h.Link.OuterVLAN; outer != nil {
		tags += fmt.Sprint(" inside VLAN ", *outer)
	}
	p.line("Frame", "plain IP with %s, to border PE %s", tags, h.Link.Neighbor)
}
