package server

import (
	"cmp"
	"slices"

	gpb "github.com/openconfig/gnmi/proto/gnmi"

	"vtpe/server/internal/schema"
)

// targetOrigin is what a response repeats of its request.
type targetOrigin struct{ target, origin string }

func targetOriginOf(prefix, path *gpb.Path) targetOrigin {
	return targetOrigin{prefix.GetTarget(), cmp.Or(prefix.GetOrigin(), path.GetOrigin())}
}

func (a targetOrigin) prefix(elems []*gpb.PathElem) *gpb.Path {
	if a == (targetOrigin{}) && len(elems) == 0 {
		return nil
	}
	return &gpb.Path{Target: a.target, Origin: a.origin, Elem: elems}
}

// elemsOf returns the path of n, given the values of its PathKeys.
func elemsOf(n *schema.Node, keys []string) (elems []*gpb.PathElem) {
	for ; n.Parent != nil; n = n.Parent {
		elem := &gpb.PathElem{Name: n.Name}
		if n.Kind == schema.List {
			elem.Key = make(map[string]string, len(n.Keys))
			for i, key := range n.OwnKeys(keys) {
				elem.Key[n.Keys[i].Name] = key
			}
		}
		elems = append(elems, elem)
	}
	slices.Reverse(elems)
	return elems
}

func setScalar(out *gpb.TypedValue, v any) *gpb.TypedValue {
	switch v := v.(type) {
	case uint64:
		out.Value = &gpb.TypedValue_UintVal{UintVal: v}
	case int64:
		out.Value = &gpb.TypedValue_IntVal{IntVal: v}
	case bool:
		out.Value = &gpb.TypedValue_BoolVal{BoolVal: v}
	case []any:
		list := new(gpb.ScalarArray)
		for _, item := range v {
			list.Element = append(list.Element, setScalar(new(gpb.TypedValue), item))
		}
		out.Value = &gpb.TypedValue_LeaflistVal{LeaflistVal: list}
	default:
		out.Value = &gpb.TypedValue_StringVal{StringVal: schema.Text(v)}
	}
	return out
}
