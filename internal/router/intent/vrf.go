package intent

import (
	"math"
	"slices"
	"time"

	"vtpe/bgp/l3vpn"
	"vtpe/bgp/wire"
	"vtpe/fib"
	"vtpe/gen"
	"vtpe/pm"
)

// VT is how a VRF uses and measures its tunnels.
type VT struct {
	Replace bool // the VT label stands in for the VPN label
	PM      pm.Config
	targets []wire.RouteTarget // all that its routes may carry
}

func (r *reader) readVRF(name string, ni *instance) (err error) {
	at := InstancePath(name)
	if ni.Config.Type != gen.VtpeNetworkInstance_NETWORK_INSTANCE_TYPE_L3VRF {
		return at.Errorf("config/type", "the global instance must be named %q: want L3VRF", DefaultInstance)
	}
	v := fib.VRF{Name: name, Table: value(ni.Config.TableId)}
	if ni.Config.TableId != nil && fib.ReservedTable(v.Table) {
		return at.Errorf("config/table-id", "routing table %d is reserved: choose another, or leave it unset", v.Table)
	}
	if v.Ports, err = r.readPorts(at, name, ni); err != nil {
		return err
	}
	loopbacks, err := r.readLoopbacks(at, name, ni, v.Ports)
	if err != nil {
		return err
	}
	interfaces := slices.Concat(v.Ports, loopbacks)
	if v.Statics, err = r.readStatics(at, ni, interfaces); err != nil {
		return err
	}
	if err := r.readVPN(at, name, ni, interfaces); err != nil {
		return err
	}
	v.Loopbacks, v.MultihopSources = r.enabledLoopbacks(loopbacks), r.multihopSources(v)
	v.StaticsYield = r.distancesOf(ni) != l3vpn.Distances{}
	r.FIB.VRFs = append(r.FIB.VRFs, v)
	return nil
}

var labelModes = map[gen.E_VtpeNetworkInstance_LABEL_ALLOCATION_MODE]l3vpn.LabelMode{
	gen.VtpeNetworkInstance_LABEL_ALLOCATION_MODE_INSTANCE_LABEL: l3vpn.PerInstance,
	gen.VtpeNetworkInstance_LABEL_ALLOCATION_MODE_PER_NEXTHOP:    l3vpn.PerNextHop,
	gen.VtpeNetworkInstance_LABEL_ALLOCATION_MODE_PER_PREFIX:     l3vpn.PerPrefix,
}

func (r *reader) readVPN(at Path, name string, ni *instance, ports []fib.Port) error {
	as, multipath, err := r.readVRFBGP(at, ni, ports)
	if err != nil {
		return err
	}
	vpn := l3vpn.VRF{Name: name, Multipath: multipath, Labels: labelModes[ni.Encapsulation.Config.LabelAllocationMode]}
	vpn.Distances = r.distancesOf(ni)
	if vpn.FixedLabel, err = r.readFixedLabel(at, ni); err != nil {
		return err
	}
	policies := ni.GetInterInstancePolicies().GetApplyPolicy().GetConfig()
	vpn.ImportPolicy, vpn.ExportPolicy, err = r.readApplied(at+"/inter-instance-policies", policies, atVRF, as)
	if err != nil {
		return err
	}
	if vpn.Aggregates, err = r.readAggregates(at, ni); err != nil {
		return err
	}
	if c := ni.GetInterInstancePolicies().GetImportExportPolicy().GetConfig(); c != nil {
		const policy = "inter-instance-policies/import-export-policy/config/"
		if vpn.Import, err = readTargets(at, policy+"import-route-target", c.ImportRouteTarget); err != nil {
			return err
		}
		if vpn.Export, err = readTargets(at, policy+"export-route-target", c.ExportRouteTarget); err != nil {
			return err
		}
	}
	if ni.Config.RouteDistinguisher == nil {
		if len(vpn.Import)+len(vpn.Export) > 0 {
			return at.Errorf("config/route-distinguisher", "a VRF with route targets needs a route distinguisher")
		}
		vpn.Standalone = true
		r.VPNs = append(r.VPNs, vpn)
		return nil
	}
	if vpn.RD, err = wire.ParseRD(*ni.Config.RouteDistinguisher); err != nil {
		return at.Errorf("config/route-distinguisher", "%w", err)
	}
	if c := ni.Vt.Config; *c.Enabled {
		vpn.WaitForLabel, vpn.Marking = *c.WaitForLabel, *ni.Vt.Pm.Config.AlternateMarking
		vpn.Retention = time.Duration(*c.RetentionSeconds) * time.Second
		r.VT[name] = VT{
			Replace: c.LabelMode == gen.VtpeVt_LabelMode_REPLACE,
			PM:      r.readPM(vpn.RD, ni),
			targets: r.possibleTargets(vpn),
		}
	}
	r.VPNs = append(r.VPNs, vpn)
	return nil
}

func (r *reader) readFixedLabel(at Path, ni *instance) (uint32, error) {
	const leaf = "config/vpn-label"
	label := value(ni.Config.VpnLabel)
	switch {
	case label == 0:
		return 0, nil
	case ni.Config.RouteDistinguisher == nil:
		return 0, at.Errorf(leaf, "a VRF without a route distinguisher has no label")
	case label == r.FIB.LocalLabel:
		return 0, at.Errorf(leaf, "%d is /transport/config/local-label", label)
	}
	if i := slices.IndexFunc(r.VPNs, func(v l3vpn.VRF) bool { return v.FixedLabel == label }); i >= 0 {
		return 0, at.Errorf(leaf, "VRF %q already has label %d", r.VPNs[i].Name, label)
	}
	return label, nil
}

func readTargets(at Path, leaf string, texts []string) ([]wire.RouteTarget, error) {
	if len(texts) > l3vpn.MaxTargets {
		return nil, at.Errorf(leaf, "%d route targets, and at most %d fit an UPDATE", len(texts), l3vpn.MaxTargets)
	}
	var targets []wire.RouteTarget
	for _, text := range texts {
		t, err := wire.ParseRouteTarget(text)
		if err != nil {
			return nil, at.Errorf(leaf, "%w", err)
		}
		targets = append(targets, t)
	}
	return targets, nil
}

var channelTypes = map[gen.E_VtpeVt_ChannelType]pm.ChannelType{
	gen.VtpeVt_ChannelType_DLM:    pm.DLM,
	gen.VtpeVt_ChannelType_DM:     pm.DM,
	gen.VtpeVt_ChannelType_DLM_DM: pm.DLMDM,
}

func (r *reader) readPM(rd wire.RD, ni *instance) pm.Config {
	leaves := ni.Vt.Pm.Config
	c := pm.Config{
		LocalPE:          r.Address,
		LocalRD:          uint64(rd),
		Enabled:          *leaves.Enabled,
		Interval:         time.Duration(*leaves.IntervalMs) * time.Millisecond,
		Class:            *leaves.TrafficClass,
		LossThresholdPPM: leaves.LossThresholdPpm,
	}
	if leaves.DelayThresholdNs != nil {
		c.DelayThreshold = new(time.Duration(min(*leaves.DelayThresholdNs, math.MaxInt64)))
	}
	for _, t := range leaves.DisabledChannelTypes {
		c.Disabled = append(c.Disabled, channelTypes[t])
	}
	return c
}
