package server

import (
	"maps"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	reflection "google.golang.org/grpc/reflection/grpc_reflection_v1"

	"vtpe/gen"
	"vtpe/internal/lab/labtest"
)

func TestCapabilities(t *testing.T) {
	bubble(t, func(g *target) {
		resp, err := g.client.Capabilities(g.ctx, &gpb.CapabilityRequest{})
		g.check(err)
		g.equal(resp.GetGNMIVersion(), "0.10.0")
		g.equal(resp.GetSupportedEncodings(),
			[]gpb.Encoding{gpb.Encoding_JSON, gpb.Encoding_JSON_IETF, gpb.Encoding_PROTO})
		var files []string
		for _, m := range resp.GetSupportedModels() {
			files = append(files, "../yang/"+m.GetName()+".yang")
			if _, err := time.Parse(time.DateOnly, m.GetVersion()); err != nil || m.GetOrganization() != "vtpe" {
				g.Errorf("model %v", m)
			}
		}
		want, _ := filepath.Glob("../yang/*.yang")
		g.equal(files, want)

		_, err = g.client.Capabilities(g.ctx, with(&gpb.CapabilityRequest{}, "extension {depth {level: 1}}"))
		g.refused(err, codes.InvalidArgument, "Get and Subscribe")
	})
}

func TestGzipAndReflection(t *testing.T) {
	bubble(t, func(g *target) {
		_, err := g.client.Get(g.ctx, &gpb.GetRequest{Path: paths("/")}, grpc.UseCompressor("gzip"))
		g.check(err)
		stream, err := reflection.NewServerReflectionClient(g.conn).ServerReflectionInfo(g.ctx)
		g.check(err)
		for request, want := range map[string]string{
			`list_services: "*"`:                  "gnmi.gNMI",
			`file_containing_symbol: "gnmi.gNMI"`: "SubscribeRequest",
		} {
			g.check(stream.Send(with(&reflection.ServerReflectionRequest{}, request)))
			resp, err := stream.Recv()
			if !strings.Contains(resp.String(), want) {
				g.Errorf("%s: got %.200v, %v", request, resp, err)
			}
		}
	})
}

func TestGet(t *testing.T) {
	const ietf, proto = "encoding: JSON_IETF ", "encoding: PROTO "
	const ip, both = eth1IPv6 + "[ip=2001:db8::1]", `{"ip":"2001:db8::1","prefix-length":64}`
	for name, c := range map[string]struct {
		path, fields string
		want         leaves
	}{
		"a leaf is a bare JSON value": {redPM + "/delay-threshold-ns", "",
			leaves{redPM + "/delay-threshold-ns": "5000000"}},
		"RFC 7951 quotes 64 bits": {redPM + "/delay-threshold-ns", ietf,
			leaves{redPM + "/delay-threshold-ns": `"5000000"`}},
		"RFC 7951 leaves 32 bits": {redPM + "/interval-ms", ietf, leaves{redPM + "/interval-ms": "100"}},
		"JSON has bare names": {blue + "/config", "",
			leaves{blue + "/config": `{"name":"blue","route-distinguisher":"64500:2","type":"L3VRF"}`}},
		"RFC 7951 has modules": {blue + "/encapsulation", ietf + "type: CONFIG", leaves{
			blue + "/encapsulation": `{"vtpe-network-instance:config":` +
				`{"label-allocation-mode":"vtpe-network-instance:INSTANCE_LABEL"}}`}},
		"PROTO has one scalar for each leaf": {redTunnel, proto, leaves{
			redTunnel + "/remote-pe": "192.0.2.2", redTunnel + "/remote-rd": "64500:1",
			redTunnel + "/state/oper-status":      "UP",
			redTunnel + "/state/counters/in-pkts": "7", redTunnel + "/delay/state/forward-ns": "-5"}},
		"a leaf-list": {targets, "", leaves{targets: `["64500:1","64500:9"]`}},
		"a default in use": {blue + "/vt/pm/config/interval-ms", "",
			leaves{blue + "/vt/pm/config/interval-ms": "1000"}},
		"its mirror in state": {blue + "/vt/pm/state/interval-ms", "",
			leaves{blue + "/vt/pm/state/interval-ms": "1000"}},
		"only operational": {red + "/state", "type: OPERATIONAL", leaves{red + "/state": `{"vpn-label":16}`}},
		"only state":       {ip, "type: STATE", leaves{ip: `{"ip":"2001:db8::1","state":` + both + `}`}},
		"only config":      {ip, "type: CONFIG", leaves{ip: `{"ip":"2001:db8::1","config":` + both + `}`}},
		"all, unless told": {ip, "", leaves{ip: `{"ip":"2001:db8::1","config":` + both + `,"state":` + both + `}`}},
		"only the given model": {"/.../config/enabled", `use_models {name: "vtpe-interfaces"}`, leaves{
			eth1 + "/config/enabled": "true", "/interfaces/interface[name=eth2]/config/enabled": "true",
			eth1 + "/subinterfaces/subinterface[index=0]/config/enabled": "true",
		}},
		"depth 1": {red, "extension {depth {level: 1}}", leaves{red: `{"name":"red"}`}},
		"depth 2": {redTunnel, "extension {depth {level: 2}}", leaves{
			redTunnel: `{"remote-pe":"192.0.2.2","remote-rd":"64500:1","state":{"oper-status":"UP"}}`}},
		"depth 0": {redTunnel + "/state", "extension {depth {}}",
			leaves{redTunnel + "/state": `{"counters":{"in-pkts":7},"oper-status":"UP"}`}},
		"omitted keys": {"/interfaces/interface/name", proto, leaves{
			"/interfaces/interface[name=eth1]/name": "eth1", "/interfaces/interface[name=eth2]/name": "eth2",
		}},
		"a wildcard key": {instances + "[name=*]/config/route-distinguisher", proto, leaves{
			red + "/config/route-distinguisher": "64500:1", blue + "/config/route-distinguisher": "64500:2"}},
		"some of the keys": {red + "/vt/tunnels/tunnel[remote-rd=64500:1]/delay", "",
			leaves{redTunnel + "/delay": `{"state":{"forward-ns":-5}}`}},
		"a wildcard name": {red + "/*/description", proto,
			leaves{red + "/config/description": "Café", red + "/state/description": "Café"}},
		"any depth": {"/.../.../in-pkts", "", leaves{redTunnel + "/state/counters/in-pkts": "7"}},
		"any depth, and key": {"/.../interface[name=eth2]/config/enabled", "",
			leaves{"/interfaces/interface[name=eth2]/config/enabled": "true"}},
		"prefix and path": {"/interval-ms",
			`prefix {elem {name: "network-instances"} ` +
				`elem {name: "network-instance" key {key: "name" value: "red"}} ` +
				`elem {name: "vt"} elem {name: "pm"} elem {name: "config"}}`,
			leaves{redPM + "/interval-ms": "100"}},
		"module prefixes": {"/openconfig-system:system/x:code-points/config/vt-safi", "",
			leaves{"/system/code-points/config/vt-safi": "244"}},
		"a key spelled otherwise": {
			instances + "[name=default]/protocols/protocol[identifier=oc-pol-types:bgp]/bgp/global/config/as", "",
			leaves{
				speaker + "/global/config/as": "65546"}},
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(g *target) { g.equal(g.get(c.path, c.fields), c.want) })
		})
	}
}

func TestGetRefuses(t *testing.T) {
	bubble(t, func(g *target) {
		for _, c := range []struct {
			path, fields string
			code         codes.Code
			text         string
		}{
			{green, "", codes.NotFound, "[name=green]: no data"},
			{blue + "/config/description", "", codes.NotFound, "no data"},
			{blue + "/name", "type: STATE", codes.NotFound, "no data"},
			{instances + "[name=default]/vt", "", codes.NotFound, "no data"}, // no defaults where a when is false
			{"/interface", "", codes.Unimplemented, `did you mean "interfaces"`},
			{"/transport/config/encapsulation/x", "", codes.Unimplemented, "a leaf has no"},
			{"/.../nowhere", "", codes.Unimplemented, "nowhere"},
			{"/transport[name=x]", "", codes.InvalidArgument, "takes no keys"},
			{instances + "[id=x]", "", codes.InvalidArgument, "[name]"},
			{speaker + "/neighbors/neighbor[neighbor-address=x]", "",
				codes.InvalidArgument, "want an IPv4 or IPv6 address"},
			{"/", "prefix {elem {}}", codes.InvalidArgument, "no name"},
			{"/", `prefix {element: "transport"}`, codes.InvalidArgument, "deprecated"},
			{"/", `prefix {origin: "cli"}`, codes.Unimplemented, `origin "cli"`},
			{"/", `prefix {origin: "openconfig"} path {origin: "openconfig"}`, codes.InvalidArgument, "not in both"},
			{"/", "encoding: ASCII", codes.Unimplemented, "unsupported encoding ASCII"},
			{"/", "encoding: BYTES", codes.Unimplemented, "unsupported encoding BYTES"},
			{"/", `use_models {name: "other"}`, codes.Unimplemented, `model "other"`},
			{"/", "type: 9", codes.InvalidArgument, "data type"},
			{"/", `extension {commit {id: "a"}}`, codes.InvalidArgument, "for Set"},
			{"/", "extension {history {}}", codes.Unimplemented, "extension"},
		} {
			_, err := g.tryGet(c.path, c.fields)
			g.refused(err, c.code, c.text)
		}
	})
}

func TestGetAnswersEachPathByItself(t *testing.T) {
	bubble(t, func(g *target) {
		req := &gpb.GetRequest{Path: paths("/transport", "/transport", "/interfaces/interface")}
		resp, err := g.client.Get(g.ctx, req)
		g.check(err)
		var updates []int
		for _, n := range resp.GetNotification() {
			g.equal(n.GetTimestamp(), time.Now().UnixNano())
			updates = append(updates, len(n.GetUpdate()))
		}
		g.equal(updates, []int{1, 1, 2})
	})
}

func TestTargetAndOriginAreEchoedOnlyIfGiven(t *testing.T) {
	bubble(t, func(g *target) {
		for fields, want := range map[string]targetOrigin{
			"":                                   {},
			`prefix {target: "pe1:57400"}`:       {target: "pe1:57400"},
			`prefix {origin: "openconfig"}`:      {origin: "openconfig"},
			`prefix {origin: "vtpe-transport"}`:  {origin: "vtpe-transport"},
			`prefix {origin: "openconfig-mpls"}`: {origin: "openconfig-mpls"},
		} {
			get, err := g.client.Get(g.ctx, with(&gpb.GetRequest{Path: paths("/transport")}, fields))
			g.check(err)
			set, err := g.client.Set(g.ctx, with(update("/transport/config/encapsulation", `"GRE"`), fields))
			g.check(err)
			sub, err := g.open(subscribeTo("/transport", "", fields)).Recv()
			g.check(err)
			for _, p := range []*gpb.Path{
				get.GetNotification()[0].GetPrefix(), set.GetPrefix(), sub.GetUpdate().GetPrefix(),
			} {
				g.equal([]string{p.GetTarget(), p.GetOrigin()}, []string{want.target, want.origin})
			}
		}
	})
}

func TestASourceWinsOverTheMirror(t *testing.T) {
	bubble(t, func(g *target) {
		g.set(update(red+"/config/table-id", "5", blue+"/config/table-id", "6"))
		g.has(leaves{red + "/config/table-id": "5", red + "/state/table-id": "1001", blue + "/state/table-id": "6"})
	})
}

func TestASourceOnAContainerWithALeafList(t *testing.T) {
	bubble(t, func(g *target) {
		const at = "/transport/state/core-interfaces"
		for want, value := range map[string]any{"[a b]": []string{"a", "b"}, "[core0 core1]": []string{"not a name"}} {
			type emitter = func([]string, []Leaf)
			g.options.Sources = []Source{{Path: "/transport/state", Read: func(_ []string, emit emitter) {
				emit(nil, []Leaf{{"core-interfaces", value}, {"drops/too-big", uint64(3)}})
			}}}
			g.start()
			g.has(leaves{at: want, "/transport/state/drops/too-big": "3"})
		}
		g.logged("level=ERROR", "leaf=core-interfaces")
	})
}

func TestASourceOnAContainerMayNameLeavesFromTheirEntry(t *testing.T) {
	bubble(t, func(g *target) {
		type emitter = func([]string, []Leaf)
		g.options.Sources = []Source{{Path: "/transport/state/drops", Read: func(_ []string, emit emitter) {
			emit(nil, []Leaf{{"state/drops/too-big", uint64(3)}, {"state/labels-in-use", uint64(4)}})
		}}}
		g.start()
		g.has(leaves{"/transport/state/drops/too-big": "3", "/transport/state/labels-in-use": gone})
		g.logged("level=ERROR", "leaf=state/labels-in-use")
	})
}

func TestStateIsCheckedAgainstTheSchema(t *testing.T) {
	bubble(t, func(g *target) {
		bad := []Leaf{{"state/up", "yes"}, {"state/oper-status", "SIDEWAYS"}, {"state/local-label", uint64(1 << 20)},
			{"state/last-change", 5}, {"state/remote-label", "17"}, {"state/colour", "red"}}
		g.tunnel("blue", "64500:2", append(bad, Leaf{"pm/state/responding", true})...)
		g.tunnel("blue", "no RD", tunnelLeaves("UP", 1)...)
		g.tunnel("green", "64500:3", tunnelLeaves("UP", 1)...)
		for range 2 {
			got := g.get(tunnelPath, "")
			delete(got, redTunnel)
			g.equal(slices.Collect(maps.Values(got)),
				[]string{`{"remote-pe":"192.0.2.2","remote-rd":"64500:2","pm":{"state":{"responding":true}}}`})
		}
		for _, l := range bad {
			g.logged("level=ERROR", "leaf="+l.Path)
		}
		g.equal(strings.Count(g.log.String(), "does not fit"), len(bad)+1)
	})
}

func TestASourceNeedsItsOwnPlaceInTheSchema(t *testing.T) {
	for _, path := range []string{"/nowhere", "/transport/config/encapsulation", tunnelPath} {
		g := newTarget(t)
		g.options.Sources = append(g.options.Sources, Source{Path: path})
		if err := g.tryStart(); err == nil || !strings.Contains(err.Error(), path) {
			t.Errorf("%s: got %v", path, err)
		}
	}
}

func TestYanglintAcceptsAFullGet(t *testing.T) {
	labtest.NeedTool(t, "yanglint")
	g := newTarget(t)
	g.start()
	g.addUsers()
	modules, _ := filepath.Glob("../yang/*.yang")
	data := g.writeFile(t.TempDir()+"/all.json", g.get("/", "encoding: JSON_IETF")["/"])
	out, err := exec.Command("yanglint", append(modules, "-p", "../yang", "-t", "data", data)...).CombinedOutput()
	if err != nil || len(out) > 0 {
		t.Errorf("yanglint: %v\n%s", err, out)
	}
}

// The server fills the structs itself; ygot's own reader must agree.
func TestTheBackendGetsWhatYgotReadsFromAGet(t *testing.T) {
	bubble(t, func(g *target) {
		var want gen.Root
		g.check(gen.Unmarshal([]byte(g.get("/", "type: CONFIG encoding: JSON_IETF")["/"]), &want))
		g.check(want.Validate())
		g.equal(g.applied(), &want)
	})
}
