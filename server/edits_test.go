package server_test

import (
	"math/rand/v2"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"vtpe/internal/router"
	"vtpe/server/internal/schema"
	"vtpe/server/internal/tree"
)

// words are tried as the value of every leaf. Most mean something in the router's test configuration.
const words = `0 1 10 100 65000 65101 true false red blue default main core customers x exact 65000:9
	10.1.0.2 127.0.180.2 2001:db8::1 fe80::1 10.9.0.0/16 2001:db8::/32
	BGP STATIC DIRECTLY_CONNECTED L3VRF DEFAULT_INSTANCE DROP UDP BOTH PER_PREFIX REPLACE DM IPV4
	L3VPN_IPV4_UNICAST L3VPN_IPV6_UNICAST IPV4_UNICAST IPV6_UNICAST VT_IPV4 RT_CONSTRAINT
	ANY ALL INVERT ADD REMOVE SET INLINE REFERENCE ACCEPT_ROUTE REJECT_ROUTE`

// editor makes random edits of one node each.
type editor struct {
	*rand.Rand
	nodes, leaves []*schema.Node
	values        map[*schema.Node][]any
}

func newEditor() *editor {
	e := &editor{Rand: rand.New(rand.NewPCG(1, 1)), values: map[*schema.Node][]any{}}
	for _, n := range schema.Get().Nodes {
		if n.State || n.Parent == nil {
			continue
		}
		e.nodes = append(e.nodes, n)
		if !n.IsLeaf() {
			continue
		}
		for word := range strings.FieldsSeq(words) {
			if v, err := n.Type.Parse(word); err == nil {
				e.values[n] = append(e.values[n], v)
			}
		}
		if len(e.values[n]) > 0 && !n.IsKey() {
			e.leaves = append(e.leaves, n)
		}
	}
	return e
}

func pick[T any](e *editor, from []T) T { return from[e.IntN(len(from))] }

// keys leads to n, mostly through entries that exist. It reports false if no word fits a key.
func (e *editor) keys(root *tree.Node, n *schema.Node) (keys []string, ok bool) {
	for list := n; list.Parent != nil && keys == nil; list = list.Parent {
		if list.Kind != schema.List || e.IntN(5) == 0 {
			continue
		}
		seen := 0
		entries := schema.Match{Node: list, Keys: make([]string, len(list.PathKeys))}
		root.Each(entries, func(_ *tree.Node, entry []string) {
			seen++
			if e.IntN(seen) == 0 {
				keys = slices.Clone(entry)
			}
		})
	}
	for _, key := range n.PathKeys[len(keys):] {
		if len(e.values[key]) == 0 {
			return nil, false
		}
		keys = append(keys, schema.Text(pick(e, e.values[key])))
	}
	return keys, true
}

// edit returns nil if the result does not fit the schema.
func (e *editor) edit(root *tree.Node) (edited *tree.Node, what string) {
	n, deleting := pick(e, e.leaves), e.IntN(6) == 0
	if deleting {
		n = pick(e, e.nodes)
	}
	keys, ok := e.keys(root, n)
	if !ok {
		return nil, ""
	}
	edited = root.Edit()
	if deleting {
		edited.Delete(schema.Match{Node: n, Keys: keys})
		what = "deleting " + n.Format(keys)
	} else {
		v := pick(e, e.values[n])
		what = "setting " + n.Format(keys) + " to " + schema.Text(v)
		if n.Kind == schema.LeafList {
			v = []any{v}
		}
		edited.Put(n, keys, v)
	}
	if edited.Finish(root) != nil {
		return nil, ""
	}
	return edited, what
}

func TestTheRouterJudgesWhateverFitsTheSchema(t *testing.T) {
	data, err := os.ReadFile("../internal/router/testdata/pe.yaml")
	if err != nil {
		t.Fatal(err)
	}
	base, err := tree.ReadFile([]byte(os.Expand(string(data), func(name string) string {
		return map[string]string{"N": "1", "PEER": "2", "PORT": "1790", "PEER_PORT": "1791"}[name]
	})))
	if err == nil {
		err = base.Finish(nil)
	}
	if err != nil {
		t.Fatal(err)
	}

	var what string
	defer func() {
		if cause := recover(); cause != nil {
			t.Fatalf("%s: %v\n%s", what, cause, debug.Stack())
		}
	}()
	e, accepted, refused := newEditor(), 0, 0
	for range 5 {
		running := base
		for range 400 {
			var edited *tree.Node
			edited, what = e.edit(running)
			switch {
			case edited == nil:
			case router.Check(edited.Bind()) == nil:
				running = edited
				accepted++
			default:
				refused++
			}
		}
	}
	if min(accepted, refused) < 100 {
		t.Errorf("%d edits were accepted and %d refused: too few to show much", accepted, refused)
	}
}
