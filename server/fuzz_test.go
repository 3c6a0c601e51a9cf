package server

import (
	"testing"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/ygot/ygot"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"vtpe/server/internal/schema"
)

// A path that names one node for a Set names just that node for a read.
func FuzzPath(f *testing.F) {
	for _, seed := range []string{
		neighbor + "/config", redTunnel, targets,
		instances + "[name=*]/.../state", "/*/*[name=a]", "/oc-if:interfaces/interface[name=a/b]",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		p, err := ygot.StringToStructuredPath(text)
		if err != nil {
			return
		}
		matches, errExpand := schema.Expand(p.GetElem())
		m, err := schema.Resolve(p.GetElem())
		if err != nil {
			return
		}
		if errExpand != nil || len(matches) != 1 || matches[0].String() != m.String() {
			t.Errorf("%q resolves to %v, but expands to %v, %v", text, m, matches, errExpand)
		}
	})
}

// Whatever the paths and values of a Set, it is refused as the client's fault and
// changes nothing, or leaves a configuration that can be read and loaded again.
func FuzzSet(f *testing.F) {
	typed := func(at, value string) *gpb.SetRequest {
		return &gpb.SetRequest{Update: []*gpb.Update{{Path: path(at), Val: with(new(gpb.TypedValue), value)}}}
	}
	for _, seed := range []*gpb.SetRequest{
		update(redPM, `{"interval-ms": 20}`), replace(targets, `["64500:7"]`), remove(instances + "[name=*]/vt"),
		replace(green, `{"config": {"type": "L3VRF", "route-distinguisher": "64500:9"}}`),
		typed(redPM+"/interval-ms", "uint_val: 30"), typed(redPM+"/interval-ms", "double_val: 1e3"),
		typed(redPM+"/enabled", `ascii_val: "true"`),
		typed(red+"/config/description", `string_val: "a\n"`),
		typed(targets, `leaflist_val: {element: {string_val: "1:1"}}`),
	} {
		data, err := proto.Marshal(seed)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		req := new(gpb.SetRequest)
		if proto.Unmarshal(data, req) != nil {
			return
		}
		req.Extension = nil // a commit has timers, and tests of its own
		bubble(t, func(g *target) {
			before := g.config()
			switch err := g.trySet(req); status.Code(err) {
			case codes.OK:
				if after, err := g.tryGet("/", "type: CONFIG encoding: JSON_IETF"); err == nil {
					load(t, after["/"])
				}
			case codes.InvalidArgument, codes.NotFound, codes.Unimplemented, codes.ResourceExhausted:
				g.equal(g.config(), before)
			default:
				t.Error(err)
			}
		})
	})
}
