package server

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/value"
	"github.com/openconfig/ygot/ygot"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"
)

// leaves are values as text, by full path. A delete has the value gone.
type leaves map[string]string

const gone = "(deleted)"

func (l leaves) add(t testing.TB, n *gpb.Notification) {
	name := func(p *gpb.Path) string {
		text, err := ygot.PathToString(&gpb.Path{Elem: slices.Concat(n.GetPrefix().GetElem(), p.GetElem())})
		if err != nil || strings.Contains(text, "*") {
			t.Errorf("a response has the path %q: %v", text, err)
		}
		return text
	}
	if n.GetTimestamp() == 0 || n.GetAtomic() {
		t.Errorf("want a timestamp, and nothing atomic: %v", n)
	}
	for _, p := range n.GetDelete() {
		l[name(p)] = gone
	}
	seen := map[string]bool{}
	for _, u := range n.GetUpdate() {
		path := name(u.GetPath())
		if seen[path] {
			t.Errorf("%s is twice in one notification", path)
		}
		seen[path], l[path] = true, string(u.GetVal().GetJsonVal())+string(u.GetVal().GetJsonIetfVal())
		if l[path] == "" {
			v, err := value.ToScalar(u.GetVal())
			l[path] = fmt.Sprint(v)
			if err != nil {
				t.Error(err)
			}
		}
	}
}

func path(text string) *gpb.Path {
	p, err := ygot.StringToStructuredPath(text)
	if err != nil {
		panic(err)
	}
	return p
}

func paths(texts ...string) (all []*gpb.Path) {
	for _, text := range texts {
		all = append(all, path(text))
	}
	return all
}

// with adds fields in protobuf's text form to a message.
func with[M proto.Message](m M, text string) M {
	more := m.ProtoReflect().New().Interface()
	if err := prototext.Unmarshal([]byte(text), more); err != nil {
		panic(err)
	}
	proto.Merge(m, more)
	return m
}

// writes takes paths and JSON values in turn.
func writes(pairs ...string) (updates []*gpb.Update) {
	for pair := range slices.Chunk(pairs, 2) {
		val := &gpb.TypedValue{Value: &gpb.TypedValue_JsonVal{JsonVal: []byte(pair[1])}}
		updates = append(updates, &gpb.Update{Path: path(pair[0]), Val: val})
	}
	return updates
}

func update(pairs ...string) *gpb.SetRequest  { return &gpb.SetRequest{Update: writes(pairs...)} }
func replace(pairs ...string) *gpb.SetRequest { return &gpb.SetRequest{Replace: writes(pairs...)} }
func remove(texts ...string) *gpb.SetRequest  { return &gpb.SetRequest{Delete: paths(texts...)} }

func (g *target) trySet(req *gpb.SetRequest) error {
	_, err := g.client.Set(g.ctx, req)
	return err
}

func (g *target) set(req *gpb.SetRequest) {
	g.Helper()
	g.check(g.trySet(req))
}

// tryGet takes the other fields of the request as text.
func (g *target) tryGet(at, fields string) (leaves, error) {
	resp, err := g.client.Get(g.ctx, with(&gpb.GetRequest{Path: paths(at)}, fields))
	got := leaves{}
	for _, n := range resp.GetNotification() {
		got.add(g, n)
	}
	return got, err
}

func (g *target) get(at, fields string) leaves {
	g.Helper()
	got, err := g.tryGet(at, fields)
	g.check(err)
	return got
}

// config returns every leaf of the configuration.
func (g *target) config() leaves {
	g.Helper()
	return g.get("/", "type: CONFIG encoding: PROTO")
}

// has fails unless each path has that value, or no value if that is gone.
func (g *target) has(want leaves) {
	g.Helper()
	for at, value := range want {
		got, err := g.tryGet(at, "encoding: PROTO")
		if value == gone {
			g.refused(err, codes.NotFound)
		} else {
			g.check(err)
			g.equal(got, leaves{at: value})
		}
	}
}

func (g *target) equal(got, want any) {
	g.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateEmpty()); diff != "" {
		g.Errorf("-want +got:\n%s", diff)
	}
}

func (g *target) refused(err error, code codes.Code, parts ...string) {
	g.Helper()
	if s := status.Convert(err); s.Code() != code || !containsAll(s.Message(), parts) {
		g.Errorf("got %v, want %v with %q", err, code, parts)
	}
}

// subscribeTo takes the other fields of the Subscription and of its list as text.
func subscribeTo(at, fields, listFields string) *gpb.SubscribeRequest {
	sub := with(&gpb.Subscription{Path: path(at)}, fields)
	list := with(&gpb.SubscriptionList{Subscription: []*gpb.Subscription{sub}}, listFields)
	return &gpb.SubscribeRequest{Request: &gpb.SubscribeRequest_Subscribe{Subscribe: list}}
}

// feed is a Subscribe RPC that is read all the time. It works in a bubble.
type feed struct {
	g      *target
	stream gpb.GNMI_SubscribeClient

	mu        sync.Mutex
	responses []*gpb.SubscribeResponse
	err       error
}

func (g *target) open(req *gpb.SubscribeRequest) gpb.GNMI_SubscribeClient {
	g.Helper()
	stream, err := g.client.Subscribe(g.ctx)
	g.check(err)
	_ = stream.Send(req) // a refusal comes from Recv
	return stream
}

func (g *target) subscribe(req *gpb.SubscribeRequest) *feed { return g.follow(g.open(req)) }

func (g *target) follow(stream gpb.GNMI_SubscribeClient) *feed {
	f := &feed{g: g, stream: stream}
	go func() {
		for err := error(nil); err == nil; {
			var resp *gpb.SubscribeResponse
			resp, err = stream.Recv()
			f.mu.Lock()
			f.err = err
			if err == nil {
				f.responses = append(f.responses, resp)
			}
			f.mu.Unlock()
		}
	}()
	return f
}

// moment is enough for a change to arrive, and too little for a sample.
const moment = 2 * coalesceDelay

// after lets time pass, and returns what has arrived since the last call.
func (f *feed) after(d time.Duration) (responses []*gpb.SubscribeResponse, err error) {
	time.Sleep(d)
	synctest.Wait()
	f.mu.Lock()
	defer f.mu.Unlock()
	responses, f.responses = f.responses, nil
	return responses, f.err
}

func (f *feed) leavesOf(responses []*gpb.SubscribeResponse) leaves {
	f.g.Helper()
	got := leaves{}
	for _, r := range responses {
		got.add(f.g, r.GetUpdate())
	}
	return got
}

// synced returns the data before a sync_response, which must come last.
func (f *feed) synced() leaves {
	f.g.Helper()
	responses, err := f.after(moment)
	if len(responses) == 0 || !responses[len(responses)-1].GetSyncResponse() {
		f.g.Fatalf("no sync_response at the end of %v: %v", responses, err)
	}
	return f.leavesOf(responses[:len(responses)-1])
}

// expect fails unless exactly these leaves arrive within d.
func (f *feed) expect(d time.Duration, want leaves) {
	f.g.Helper()
	responses, err := f.after(d)
	f.g.check(err)
	f.g.equal(f.leavesOf(responses), want)
}

// end returns how the RPC has ended, or nil.
func (f *feed) end() error {
	_, err := f.after(moment)
	return err
}

func readFile(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func (g *target) writeFile(name, text string) string {
	g.Helper()
	g.check(os.WriteFile(name, []byte(text), 0o600))
	return name
}
