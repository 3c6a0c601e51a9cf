package server

import (
	"errors"
	"fmt"
	"testing"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"

	"vtpe/gen"
)

const (
	greenVRF = `{"config": {"type": "L3VRF", "route-distinguisher": "64500:3"}}`
	eth1     = "/interfaces/interface[name=eth1]"
	eth1IPv6 = eth1 + "/subinterfaces/subinterface[index=0]/ipv6/addresses/address"
	statics  = red + "/protocols/protocol[identifier=STATIC][name=static]/static-routes/static"
)

// typed is an update with a TypedValue in protobuf's text form.
func typed(at, value string) *gpb.SetRequest {
	return &gpb.SetRequest{Update: []*gpb.Update{{Path: path(at), Val: with(&gpb.TypedValue{}, value)}}}
}

func union(pairs ...string) *gpb.SetRequest { return &gpb.SetRequest{UnionReplace: writes(pairs...)} }

func TestSet(t *testing.T) {
	interval, description, threshold := redPM+"/interval-ms", red+"/config/description", redPM+"/delay-threshold-ns"
	for name, c := range map[string]struct {
		req  *gpb.SetRequest
		want leaves
	}{
		"update keeps what it does not name": {update(redPM, `{"traffic-class": 3}`),
			leaves{redPM + "/traffic-class": "3", interval: "100"}},
		"update adds to a list": {update(instances, `[{"name": "green", "config": {"type": "L3VRF"}}]`),
			leaves{green + "/name": "green", red + "/name": "red"}},
		"update creates, and fills in keys": {update(green+"/config/type", `"L3VRF"`),
			leaves{green + "/name": "green", green + "/config/name": "green"}},
		"a leaf-list is one value":   {update(targets, `["64500:5"]`), leaves{targets: "[64500:5]"}},
		"an empty leaf-list is none": {update(targets, `[]`), leaves{targets: gone}},
		"replace creates": {replace(green, greenVRF),
			leaves{green + "/config/route-distinguisher": "64500:3"}},
		"replace restores defaults": {replace(redPM, `{"traffic-class": 3}`),
			leaves{interval: "1000", threshold: gone}},
		"replace removes entries": {
			replace("/network-instances", `{"network-instance": [{"name": "green", "config": {"type": "L3VRF"}}]}`),
			leaves{red: gone, eth1 + "/name": "eth1"},
		},
		"replace of a whole list": {replace(statics, `{"prefix": "10.1.0.0/16"}`),
			leaves{statics + "[prefix=10.0.0.0/8]": gone, statics + "[prefix=10.1.0.0/16]/prefix": "10.1.0.0/16"}},
		"replace of the root":        {replace("/", `{}`), leaves{instances: gone, "/interfaces": gone}},
		"replace of a key by itself": {replace(red+"/name", `"red"`), leaves{description: "Café"}},
		"delete is recursive":        {remove(red + "/protocols"), leaves{statics: gone, description: "Café"}},
		"delete of what is absent": {remove(green, green+"/config/description", blue+"/interfaces"),
			leaves{green: gone}},
		"delete with a wildcard key": {remove(instances + "[name=*]/config/route-distinguisher"),
			leaves{instances + "/config/route-distinguisher": gone}},
		"delete with some of the keys": {remove(instances + "/protocols/protocol[identifier=STATIC]"),
			leaves{statics: gone, neighbor + "/config/peer-as": "64500"}},
		"delete at any depth": {remove("/.../description"), leaves{description: gone}},
		"delete of an entry's children": {remove("/interfaces/interface[name=eth2]/*"),
			leaves{"/interfaces/interface[name=eth2]/config/name": "eth2"}},
		"delete of the root":           {remove("/"), leaves{instances: gone}},
		"repeated paths apply in turn": {update(interval, "20", interval, "30"), leaves{interval: "30"}},
		"only the result must be valid": {
			update(red+"/config/route-distinguisher", `"64500:2"`, blue+"/config/route-distinguisher", `"64500:1"`),
			leaves{blue + "/config/route-distinguisher": "64500:1"},
		},
		"union_replace merges, then replaces": {
			union(redPM, `{"traffic-class": 3}`, red+"/vt/pm", `{"config": {"traffic-class": 3, "enabled": false}}`),
			leaves{redPM + "/traffic-class": "3", redPM + "/enabled": "false", interval: "1000", description: "Café"}},

		// What gnmic sends, which does not consult the schema.
		"a number for a string":  {update(description, "1.10"), leaves{description: "1.10"}},
		"a boolean for a string": {update(description, "true"), leaves{description: "true"}},
		"digits for a string":    {update(description, `"007"`), leaves{description: "007"}},
		"a string for a number":  {update(interval, `"250"`), leaves{interval: "250"}},
		"a bare number for 64 bits": {update(threshold, "18446744073709551615"),
			leaves{threshold: "18446744073709551615"}},
		"the same as JSON_IETF": {typed(threshold, `json_ietf_val: "9007199254740993"`),
			leaves{threshold: "9007199254740993"}},
		"an exponent":                  {update(threshold, "2e+07"), leaves{threshold: "20000000"}},
		"a lone value for a leaf-list": {update(targets, `"route-target:64500:5"`), leaves{targets: "[64500:5]"}},
		"a lone object for a list": {update(instances, `{"config": {"name": "green", "type": "L3VRF"}}`),
			leaves{green + "/name": "green"}},
		"modules in names and values": {
			update(green,
				`{"openconfig-network-instance:config": {"type": "openconfig-network-instance-types:L3VRF"}}`),
			leaves{green + "/config/type": "L3VRF"},
		},
		"asdot": {update(neighbor+"/config/peer-as", "1.10"),
			leaves{neighbor + "/config/peer-as": "65546"}},
		"any spelling of an address": {update(eth1IPv6+"[ip=2001:0DB8:0:0::0001]/config/prefix-length", "48"),
			leaves{eth1IPv6 + "[ip=2001:db8::1]/config/prefix-length": "48"}},
		"awkward characters in a key": {update(instances+`[name=a/b:c[\]"é]/config/type`, `"L3VRF"`),
			leaves{instances + `[name=a/b:c[\]"é]/name`: `a/b:c[]"é`}},
		"uint_val":   {typed(interval, "uint_val: 20"), leaves{interval: "20"}},
		"int_val":    {typed(interval, "int_val: 20"), leaves{interval: "20"}},
		"float_val":  {typed(interval, "float_val: 20"), leaves{interval: "20"}},
		"double_val": {typed(interval, "double_val: 20"), leaves{interval: "20"}},
		"ascii_val":  {typed(interval, `ascii_val: "20"`), leaves{interval: "20"}},
		"bool_val": {typed(redPM+"/enabled", "bool_val: false"),
			leaves{redPM + "/enabled": "false"}},
		"string_val": {typed(red+"/vt/config/label-mode", `string_val: "replace"`),
			leaves{red + "/vt/config/label-mode": "REPLACE"}},
		"string_val keeps its quotes": {typed(description, `string_val: "\"a\"\n"`), leaves{description: "\"a\"\n"}},
		"leaflist_val": {typed(targets, `leaflist_val {element {string_val: "1:1"} element {string_val: "1:2"}}`),
			leaves{targets: "[1:1 1:2]"}},
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(g *target) {
				g.set(c.req)
				g.has(c.want)
				before := g.config()
				g.start()
				g.equal(g.config(), before)
			})
		})
	}
}

func TestSetRefusesAndChangesNothing(t *testing.T) {
	interval, bad := redPM+"/interval-ms", codes.InvalidArgument
	bubble(t, func(g *target) {
		before, applied := g.config(), g.applied()
		for _, c := range []struct {
			req  *gpb.SetRequest
			code codes.Code
			text string
		}{
			{update(interval, "20", interval, "5"), bad, interval + `: "5": out of range; want 10..3600000`},
			{update(interval, "57.7"), bad, "want a whole number"},
			{typed(interval, "double_val: 57.7"), bad, "not exactly a whole number"},
			{typed(redPM+"/delay-threshold-ns", "float_val: 16777217"), bad, "not exactly a whole number"},
			{typed(interval, "int_val: -20"), bad, "out of range"},
			{update(redPM+"/enabled", "1"), bad, "want true or false"},
			{update(red+"/vt/config/label-mode", `"BOTH"`), bad, "want ADDITIONAL or REPLACE"},
			{update(red+"/config/route-distinguisher", `"64500"`), bad, `"64500": want ASN:number or IPv4:number`},
			{update(red+"/config/description", `"\u0000"`), bad, "control characters"},
			{update(statics, `{"prefix": "10.0.0.1/8"}`), bad, "did you mean 10.0.0.0/8"},
			{update(targets, `["1:1", "route-target:1:1"]`), bad, `"1:1" is listed twice`},
			{update(targets, `"\"1:1\",\"1:2\""`), bad, ":::json:::"},
			{update(redPM, `"{\"interval-ms\":1"`), bad, "got a string, want an object"},
			{update(redPM, `{"interval-ms":1`), bad, "cut short"},
			{update(redPM, `{} {}`), bad, "more follows"},
			{update(redPM, `{"intervall-ms": 20}`), bad, `did you mean "interval-ms"`},
			{update(redPM, `{"interval-ms": 20, "vtpe-vt:interval-ms": 30}`), bad, "given twice"},
			{update(interval, "null"), bad, "null is not a value"},
			{replace(interval, "null"), bad, "null is not a value"},
			{replace(red, "{}"), bad, "cannot be replaced with {}"},
			{typed(interval, ""), bad, "no value"},
			{typed(interval, `bytes_val: "a"`), codes.Unimplemented, "unsupported encoding"},
			{typed("/", `ascii_val: "router bgp 1"`), codes.Unimplemented, "unsupported encoding"},

			{update(red+"/colour", "1"), codes.NotFound, `unknown name "colour"`},
			{remove("/nowhere"), codes.NotFound, `unknown name "nowhere"`},
			{with(remove("/"), `prefix {origin: "cli"}`), codes.NotFound, "origin"},
			{with(remove("/"), `prefix {origin: "vtpe-transport"}`), bad, "must name a top-level node"},
			{with(update(interval, "20"), `update {path {origin: "cli"} val {ascii_val: "x"}}`),
				codes.NotFound, "origin"},
			{with(remove(), `delete {element: "transport"}`), bad, "deprecated"},
			{with(update(interval, "20"), "prefix {elem {}}"), bad, "no name"},
			{update(red+"/protocols/protocol[identifier=STATIC]/config/enabled", "true"), bad, `the key "name"`},
			{update(instances+"[name=*]/config/description", `"a"`), bad, `the key "name"`},
			{update(red+"/*/description", `"a"`), bad, "wildcard"},
			{update(instances, `{"name": "*"}`), bad, "wildcard"},
			{update(red, `{"name": "blue"}`), bad, "contradicts"},
			{update(red+"/name", `"blue"`), bad, "contradicts"},
			{update(red+"/config/name", `"blue"`), bad, "contradicts"},
			{remove(red + "/name"), bad, "a key cannot be deleted"},
			{update(red+"/state/description", `"a"`), bad, "this is state"},
			{update(red, `{"state": {}}`), bad, "this is state"},
			{update(redTunnel, `{}`), bad, "this is state"},
			{remove(redTunnel), bad, "this is state"},

			{update(green+"/config/description", `"a"`), bad, green + "/config/type: missing"},
			{remove(eth1IPv6 + "/config"), bad, "/config/prefix-length: missing"},
			{update(blue+"/config/route-distinguisher", `"64500:1"`), bad,
				blue + "/config/route-distinguisher: 64500:1 is also used by " + red},
			{update(red+"/config/table-id", "9", blue+"/config/table-id", "9"), bad, "9 is also used by"},
			{update(blue+"/interfaces/interface[id=a]/config/interface", `"eth9"`), bad,
				"refers to /interfaces/interface[name=eth9]"},
			{remove(eth1), bad, red + "/interfaces/interface[id=eth1]/config/interface: refers to " + eth1},
			{remove(eth1 + "/subinterfaces"), bad, "refers to " + eth1 + "/subinterfaces/subinterface[index=0]"},
			{update(instances+"[name=default]/vt/config/enabled", "true"), bad, "only where type is L3VRF"},
			{update(red+"/config/type", `"DEFAULT_INSTANCE"`), bad, "only where type is L3VRF"},

			{union(interval, "20", redPM, `{"interval-ms": 30}`), bad,
				interval + ": given twice, with different values"},
			{with(union(interval, "20"), "delete {}"), bad, "cannot be mixed"},
			{with(update(interval, "20"), "extension {depth {level: 1}}"), bad, "Get and Subscribe"},
			{with(update(interval, "20"), "extension {master_arbitration {}}"), codes.Unimplemented, "extension"},
		} {
			g.refused(g.trySet(c.req), c.code, c.text)
		}
		g.equal(g.config(), before)
		g.equal(g.applied() == applied, true)
	})
}

func TestOperationsApplyAndAreReportedInOrder(t *testing.T) {
	bubble(t, func(g *target) {
		resp, err := g.client.Set(g.ctx, &gpb.SetRequest{
			Update:  writes(blue+"/config/description", `"last"`),
			Replace: writes(blue, greenVRF),
			Delete:  paths(blue, green),
		})
		g.check(err)
		g.has(leaves{blue + "/config/description": "last", blue + "/config/route-distinguisher": "64500:3"})
		var got []string
		for _, r := range resp.GetResponse() {
			got = append(got, fmt.Sprint(r.GetOp(), " ", describePath(nil, r.GetPath())))
		}
		g.equal(got, []string{
			"DELETE " + blue, "DELETE " + green, "REPLACE " + blue, "UPDATE " + blue + "/config/description",
		})
		g.equal(resp.GetTimestamp(), time.Now().UnixNano())

		resp, err = g.client.Set(g.ctx, union(blue, greenVRF))
		g.check(err)
		g.equal(resp.GetResponse()[0].GetOp(), gpb.UpdateResult_UNION_REPLACE)
	})
}

func TestAnEmptySetIsNoError(t *testing.T) {
	bubble(t, func(g *target) {
		applied := g.applied()
		g.set(&gpb.SetRequest{})
		g.equal(g.applied() == applied, true)
	})
}

func TestWhatTheBackendRefusesIsNeverVisible(t *testing.T) {
	bubble(t, func(g *target) {
		before, stored := g.config(), readFile(g, g.path+"/running.json")
		f := g.subscribe(subscribeTo("/", "mode: ON_CHANGE", ""))
		f.synced()

		g.setHook(&g.onApply, func(*gen.Root) error {
			g.tunnel("green", "64500:3", tunnelLeaves("UP", 1)...)
			time.Sleep(5 * time.Second)
			g.equal(g.config(), before)
			g.tunnel("green", "64500:3")
			return errors.New("the kernel said no")
		})
		g.refused(g.trySet(update(green, greenVRF)), codes.Aborted, "the kernel said no")

		blame := func(*gen.Root) error { return &ConfigError{green + "/config/table-id", errors.New("in use")} }
		g.setHook(&g.onApply, blame)
		g.refused(g.trySet(update(green, greenVRF)), codes.InvalidArgument, green+"/config/table-id: in use")
		g.setHook(&g.onApply, nil)
		g.setHook(&g.onCheck, blame)
		g.refused(g.trySet(update(green, greenVRF)), codes.InvalidArgument, green+"/config/table-id: in use")

		f.expect(time.Minute, nil)
		g.equal(g.config(), before)
		g.equal(readFile(g, g.path+"/running.json"), stored)
	})
}

func TestUnchangedEntriesKeepTheirPointers(t *testing.T) {
	bubble(t, func(g *target) {
		a := g.applied()
		g.set(update(redPM+"/interval-ms", "20"))
		b := g.applied()
		x, y := a.NetworkInstances.NetworkInstance, b.NetworkInstances.NetworkInstance
		g.equal([]bool{
			a.Interfaces == b.Interfaces, x["blue"] == y["blue"],
			x["red"].Protocols == y["red"].Protocols, x["red"] == y["red"],
		},
			[]bool{true, true, true, false})
		g.equal([]uint32{*x["red"].Vt.Pm.Config.IntervalMs, *y["red"].Vt.Pm.Config.IntervalMs}, []uint32{100, 20})
	})
}
