package server

import (
	"math"
	"slices"
	"strconv"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"vtpe/server/internal/document"
	"vtpe/server/internal/schema"
	"vtpe/server/internal/store"
	"vtpe/server/internal/tree"
)

// step is any operation of a Set: remove some nodes, then merge in a tree.
type step struct {
	remove []schema.Match
	add    *tree.Node
}

// editOf decodes a request's operations into one edit, which can run once.
func editOf(req *gpb.SetRequest) (store.Edit, error) {
	steps, err := stepsOf(req)
	return func(candidate *tree.Node) error {
		for _, s := range steps {
			for _, m := range s.remove {
				candidate.Delete(m)
			}
			candidate.Merge(s.add)
		}
		return nil
	}, err
}

func stepsOf(req *gpb.SetRequest) (steps []step, err error) {
	others := len(req.GetDelete()) + len(req.GetReplace()) + len(req.GetUpdate())
	switch total := others + len(req.GetUnionReplace()); {
	case total > maxOperations:
		return nil, status.Errorf(codes.ResourceExhausted,
			"%d operations, where the limit is %d; send subtrees as JSON", total, maxOperations)
	case total > others && others > 0:
		return nil, invalid("union_replace cannot be mixed with delete, replace or update")
	case total > others:
		s, err := unionStep(req)
		return []step{s}, err
	}
	wildcards := 0
	for _, path := range req.GetDelete() {
		matches, err := expand(req.GetPrefix(), path, codes.NotFound)
		if err != nil {
			return nil, err
		}
		m := matches[0]
		if schema.HasWildcard(slices.Concat(req.GetPrefix().GetElem(), path.GetElem())) || slices.Contains(m.Keys, "") {
			wildcards++
		}
		switch {
		case wildcards > maxPaths:
			return nil, status.Errorf(codes.ResourceExhausted, "more than %d deletes have wildcards", maxPaths)
		case !slices.ContainsFunc(matches, func(m schema.Match) bool { return !m.Node.State }):
			return nil, invalid("%s: this is state, which cannot be deleted", m)
		case len(matches) == 1 && m.Node.IsKey():
			return nil, invalid("%s: a key cannot be deleted; delete its entry", m)
		}
		steps = append(steps, step{remove: matches})
	}
	for i, u := range slices.Concat(req.GetReplace(), req.GetUpdate()) {
		s, err := writeStep(req.GetPrefix(), u, i < len(req.GetReplace()))
		if err != nil {
			return nil, err
		}
		steps = append(steps, s)
	}
	return steps, nil
}

func unionStep(req *gpb.SetRequest) (step, error) {
	union := step{add: tree.New()}
	for _, u := range req.GetUnionReplace() {
		s, err := writeStep(req.GetPrefix(), u, true)
		if err == nil {
			err = union.add.Union(s.add)
		}
		if err != nil {
			return step{}, err
		}
		union.remove = append(union.remove, s.remove...)
	}
	return union, nil
}

func writeStep(prefix *gpb.Path, u *gpb.Update, replace bool) (s step, err error) {
	elems, err := fullPath(prefix, u.GetPath(), codes.NotFound)
	if err != nil {
		return s, err
	}
	m, err := schema.Resolve(elems)
	if err != nil {
		return s, pathError(err, codes.NotFound)
	}
	v, err := valueOf(m, u.GetVal())
	if err != nil {
		return s, err
	}
	if replace {
		if m.IsEntry() && v.Kind == document.Object && len(v.Items) == 0 {
			return s, invalid("%s: a list entry cannot be replaced with {}; delete it", m)
		}
		s.remove = []schema.Match{m}
	}
	s.add, err = tree.Decode(m, v)
	return s, err
}

// valueOf turns any value into a document. Clients choose its type without
// knowing the schema, so only its text counts.
func valueOf(m schema.Match, tv *gpb.TypedValue) (*document.Value, error) {
	scalar := func(kind document.Kind, text string) (*document.Value, error) {
		return &document.Value{Kind: kind, Text: text}, nil
	}
	float := func(f, exactBelow float64) (*document.Value, error) {
		if f != math.Trunc(f) || math.Abs(f) >= exactBelow {
			return nil, invalid("%s: the floating-point value is not exactly a whole number", m)
		}
		return scalar(document.Bare, strconv.FormatInt(int64(f), 10))
	}
	parseJSON := func(data []byte) (*document.Value, error) {
		v, err := document.ParseJSON(data)
		if err != nil {
			return nil, invalid("%s: %v", m, err)
		}
		return v, nil
	}
	switch v := tv.GetValue().(type) {
	case nil:
		return nil, invalid("%s: the update has no value", m)
	case *gpb.TypedValue_JsonVal:
		return parseJSON(v.JsonVal)
	case *gpb.TypedValue_JsonIetfVal:
		return parseJSON(v.JsonIetfVal)
	case *gpb.TypedValue_StringVal:
		return scalar(document.Quoted, v.StringVal)
	case *gpb.TypedValue_AsciiVal:
		if m.Node.IsLeaf() {
			return scalar(document.Quoted, v.AsciiVal)
		}
	case *gpb.TypedValue_UintVal:
		return scalar(document.Bare, strconv.FormatUint(v.UintVal, 10))
	case *gpb.TypedValue_IntVal:
		return scalar(document.Bare, strconv.FormatInt(v.IntVal, 10))
	case *gpb.TypedValue_BoolVal:
		return scalar(document.Bare, strconv.FormatBool(v.BoolVal))
	case *gpb.TypedValue_DoubleVal:
		return float(v.DoubleVal, 1<<53)
	case *gpb.TypedValue_FloatVal:
		return float(float64(v.FloatVal), 1<<24) //nolint:staticcheck // deprecated, but what gnmic sends
	case *gpb.TypedValue_LeaflistVal:
		list := &document.Value{Kind: document.Array}
		for _, element := range v.LeaflistVal.GetElement() {
			item, err := valueOf(m, element)
			if err != nil {
				return nil, err
			}
			list.Items = append(list.Items, item)
		}
		return list, nil
	}
	return nil, status.Errorf(codes.Unimplemented, "%s: unsupported encoding; send JSON, JSON_IETF or a scalar", m)
}
