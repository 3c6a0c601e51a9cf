package state

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/cmd/vtpe/internal/cli/text"
	"vtpe/internal/suggest"
)

// Global is the name of the instance that is no VRF.
const Global = "default"

var root client.Path

func instance(name string) client.Path {
	return root.To("network-instances/network-instance", "name", name)
}

func instanceOf(e client.Entry) string { return e.Key("network-instance", "name") }

// Names returns the names of the VRFs.
func Names(ctx context.Context, c *client.Client) (names []string, err error) {
	err = c.Read(ctx, func(e client.Entry) {
		if name := instanceOf(e); name != Global {
			names = append(names, name)
		}
	}, instance("").To("state/type"))
	slices.SortFunc(names, text.Natural)
	return names, err
}

// Require fails unless there is a VRF of that name, and says what may have been meant.
func Require(ctx context.Context, c *client.Client, vrf string) error {
	const listed = 10
	names, err := Names(ctx, c)
	if err != nil || slices.Contains(names, vrf) {
		return err
	}
	hint := "`vtpe show vrfs` lists them"
	switch near := suggest.Nearest(vrf, names); {
	case vrf == Global:
		hint = "that is the global instance, which has no customers"
	case near != "":
		hint = fmt.Sprintf("did you mean %q?", near)
	case len(names) == 0:
		hint = "the daemon has none"
	case len(names) <= listed:
		hint = "the daemon has " + strings.Join(names, ", ")
	}
	return fmt.Errorf("no VRF %.130q; %s", vrf, hint)
}

// VRF is a VRF's settings, the size of its table, and what became of its packets.
type VRF struct {
	Name        string   `json:"name"`
	Description string   `json:"description,omitempty"`
	RD          string   `json:"route-distinguisher,omitempty"`
	Import      []string `json:"import-route-targets"`
	Export      []string `json:"export-route-targets"`
	Interfaces  []string `json:"interfaces"`
	Table       *uint64  `json:"table-id,omitempty"`
	Label       *uint64  `json:"vpn-label,omitempty"`
	LabelMode   string   `json:"label-allocation-mode"`
	VT          bool     `json:"vt-enabled"`
	VTLabelMode string   `json:"vt-label-mode"`
	IPv4Routes  uint64   `json:"ipv4-routes"`
	IPv6Routes  uint64   `json:"ipv6-routes"`

	InPackets      *uint64 `json:"in-pkts,omitempty"`
	OutPackets     *uint64 `json:"out-pkts,omitempty"`
	DroppedPackets *uint64 `json:"dropped-pkts,omitempty"`
}

// VRFs returns one VRF or, for "", all.
func VRFs(ctx context.Context, c *client.Client, name string) (vrfs []VRF, err error) {
	var paths []client.Path
	for _, part := range []string{ // the wildcard names no container that an older daemon would refuse
		"state", "*/state", "interfaces/interface/state", "inter-instance-policies/import-export-policy/state",
	} {
		paths = append(paths, instance(name).To(part))
	}
	entries, err := c.Gather(ctx, paths...)
	interfaces := map[string][]string{}
	for _, e := range entries {
		if e.Name() == "interface" {
			interfaces[instanceOf(e)] = append(interfaces[instanceOf(e)], e.Text("state/interface"))
		}
	}
	for _, e := range entries {
		if e.Name() != "network-instance" || instanceOf(e) == Global {
			continue
		}
		const targets = "inter-instance-policies/import-export-policy/state/"
		vrfs = append(vrfs, VRF{
			Name: instanceOf(e), Description: e.Text("state/description"), RD: e.Text("state/route-distinguisher"),
			Import: inOrder(e.Texts(targets + "import-route-target")), Export: inOrder(e.Texts(targets + "export-route-target")),
			Interfaces: inOrder(interfaces[instanceOf(e)]),
			Table:      e.Uint("state/table-id"), Label: e.Uint("state/vpn-label"),
			LabelMode: e.Text("encapsulation/state/label-allocation-mode"),
			VT:        e.Is("vt/state/enabled"), VTLabelMode: e.Text("vt/state/label-mode"),
			IPv4Routes: e.Count("afts/state/ipv4-entries"), IPv6Routes: e.Count("afts/state/ipv6-entries"),
			InPackets: e.Uint("forwarding/state/in-pkts"), OutPackets: e.Uint("forwarding/state/out-pkts"),
			DroppedPackets: e.Uint("forwarding/state/dropped-pkts"),
		})
	}
	slices.SortFunc(vrfs, func(a, b VRF) int { return text.Natural(a.Name, b.Name) })
	return vrfs, err
}

func inOrder(names []string) []string {
	names = append([]string{}, names...)
	slices.SortFunc(names, text.Natural)
	return names
}

// Subnet is an address of the PE on one of a VRF's interfaces.
type Subnet struct {
	Address   netip.Prefix
	Interface string
	Status    string // the interface's oper-status; empty without a forwarding plane
}

// Subnets returns those of a VRF, whether or not their interfaces work.
func Subnets(ctx context.Context, c *client.Client, v *VRF) (subnets []Subnet, err error) {
	var paths []client.Path
	for _, name := range v.Interfaces {
		i := root.To("interfaces/interface", "name", name)
		paths = append(paths, i.To("state/oper-status"), i.To("subinterfaces/subinterface/*/addresses/address/state"))
	}
	status := map[string]string{}
	err = c.Read(ctx, func(e client.Entry) {
		if name := e.Key("interface", "name"); e.Name() == "interface" {
			status[name] = e.Text("state/oper-status")
		} else {
			subnets = append(subnets, Subnet{netip.PrefixFrom(e.Addr("state/ip"), int(e.Count("state/prefix-length"))), name, status[name]})
		}
	}, paths...)
	return subnets, err
}
