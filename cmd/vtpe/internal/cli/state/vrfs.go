package state

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/cmd/vtpe/internal/cli/text"
	"vtpe/internal/model"
	"vtpe/internal/suggest"
)

// Global is the name of the instance that is no VRF.
const Global = "default"

var root client.Path

func instance(name string) client.Path {
	return root.To(model.Instance, model.InstanceKeyName, name)
}

func instanceOf(e client.Entry) string { return e.Key(model.Instance, model.InstanceKeyName) }

// VRFNames returns the names of the VRFs.
func VRFNames(ctx context.Context, c *client.Client) (names []string, err error) {
	err = c.Read(ctx, func(e client.Entry) {
		if name := instanceOf(e); name != Global {
			names = append(names, name)
		}
	}, instance("").At(model.InstanceType))
	slices.SortFunc(names, text.CompareNatural)
	return names, err
}

// RequireVRF fails unless there is a VRF of that name, and says what may have been meant.
func RequireVRF(ctx context.Context, c *client.Client, vrf string) error {
	const listed = 10
	names, err := VRFNames(ctx, c)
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

	ports []port
}

// VRFs returns one VRF or, for "", all.
func VRFs(ctx context.Context, c *client.Client, name string) (vrfs []VRF, err error) {
	path := instance(name)
	entries, err := c.ReadMerged(ctx,
		path.At(model.InstanceState),
		path.At("*/state"), // the wildcard names no container that an older daemon would refuse
		path.To(model.InstanceInterface).At(model.InstanceInterfaceState),
		path.At(model.InstanceInterInstancePoliciesImportExportPolicyState),
	)
	ports, interfaces := map[string][]port{}, map[string][]string{}
	for _, e := range entries {
		if e.Of(model.InstanceInterface) {
			vrf, p := instanceOf(e), portOf(e, model.InstanceInterfaceInterface, model.InstanceInterfaceSubinterface)
			ports[vrf], interfaces[vrf] = append(ports[vrf], p), append(interfaces[vrf], p.String())
		}
	}
	for _, e := range entries {
		if !e.Of(model.Instance) || instanceOf(e) == Global {
			continue
		}
		vrfs = append(vrfs, VRF{
			Name:           instanceOf(e),
			Description:    e.Text(model.InstanceDescription),
			RD:             e.Text(model.InstanceRouteDistinguisher),
			Import:         sorted(e.Texts(model.InstanceInterInstancePoliciesImportExportPolicyImportRouteTarget)),
			Export:         sorted(e.Texts(model.InstanceInterInstancePoliciesImportExportPolicyExportRouteTarget)),
			Interfaces:     sorted(interfaces[instanceOf(e)]),
			Table:          e.Uint(model.InstanceTableID),
			Label:          e.Uint(model.InstanceVPNLabel),
			LabelMode:      e.Text(model.InstanceEncapsulationLabelAllocationMode),
			VT:             e.Is(model.InstanceVTEnabled),
			VTLabelMode:    e.Text(model.InstanceVTLabelMode),
			IPv4Routes:     e.Count(model.InstanceAFTsIPv4Entries),
			IPv6Routes:     e.Count(model.InstanceAFTsIPv6Entries),
			InPackets:      e.Uint(model.InstanceForwardingInPkts),
			OutPackets:     e.Uint(model.InstanceForwardingOutPkts),
			DroppedPackets: e.Uint(model.InstanceForwardingDroppedPkts),
			ports:          ports[instanceOf(e)],
		})
	}
	slices.SortFunc(vrfs, func(a, b VRF) int { return text.CompareNatural(a.Name, b.Name) })
	return vrfs, err
}

func sorted(names []string) []string {
	names = append([]string{}, names...)
	slices.SortFunc(names, text.CompareNatural)
	return names
}
