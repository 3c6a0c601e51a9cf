package server

import (
	"context"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"vtpe/server/internal/schema"
	"vtpe/server/internal/tree"
)

func (s *Server) capabilities(_ context.Context, req *gpb.CapabilityRequest) (*gpb.CapabilityResponse, error) {
	if extensions := req.GetExtension(); len(extensions) > 0 {
		return nil, refuseExtension(extensions[0])
	}
	fileOptions := req.ProtoReflect().Descriptor().ParentFile().Options()
	resp := &gpb.CapabilityResponse{
		GNMIVersion:        proto.GetExtension(fileOptions, gpb.E_GnmiService).(string),
		SupportedEncodings: encodings,
	}
	for _, m := range schema.Get().Modules {
		resp.SupportedModels = append(resp.SupportedModels, &gpb.ModelData{
			Name: m.Name, Organization: m.Organization, Version: m.Revision,
		})
	}
	return resp, nil
}

// getter answers one Get from one version of the configuration.
type getter struct {
	*Server
	root     *tree.Node
	encoding gpb.Encoding
	leaves   int // read so far
}

func (s *Server) get(ctx context.Context, req *gpb.GetRequest) (*gpb.GetResponse, error) {
	f, err := readFilter(len(req.GetPath()), req.GetEncoding(), req.GetUseModels(), req.GetExtension())
	if err != nil {
		return nil, err
	}
	f.data = req.GetType()
	if gpb.GetRequest_DataType_name[int32(f.data)] == "" {
		return nil, invalid("unknown data type %d", f.data)
	}
	select {
	case s.gets <- struct{}{}:
		defer func() { <-s.gets }()
	case <-ctx.Done():
		return nil, status.FromContextError(ctx.Err()).Err()
	}

	paths := req.GetPath()
	if len(paths) == 0 {
		paths = []*gpb.Path{nil} // the prefix alone
	}
	g, resp := getter{Server: s, root: s.store.Snapshot().Root, encoding: req.GetEncoding()}, new(gpb.GetResponse)
	for _, path := range paths {
		matches, err := expand(req.GetPrefix(), path, codes.Unimplemented)
		if err != nil {
			return nil, err
		}
		n := &gpb.Notification{
			Timestamp: time.Now().UnixNano(),
			Prefix:    targetOriginOf(req.GetPrefix(), path).prefix(nil),
		}
		for _, sel := range selections(matches, f) {
			updates, err := g.updates(ctx, sel)
			if err != nil {
				return nil, err
			}
			n.Update = append(n.Update, updates...)
		}
		if len(n.Update) == 0 {
			return nil, status.Errorf(codes.NotFound, "%s: no data", describePath(req.GetPrefix(), path))
		}
		resp.Notification = append(resp.Notification, n)
	}
	return resp, nil
}

// updates gives one update for each node that the path names, or in PROTO, which
// has no form for a subtree, one for each leaf.
func (g *getter) updates(ctx context.Context, sel *selection) (updates []*gpb.Update, err error) {
	add := func(n *schema.Node, keys []string, value *gpb.TypedValue) {
		updates = append(updates, &gpb.Update{Path: &gpb.Path{Elem: elemsOf(n, keys)}, Val: value})
	}
	data := tree.New()
	err = g.read(g.root, sel, everything(), func(r record) error {
		var entry *tree.Node
		for slot, v := range r.values {
			if v == nil {
				continue
			}
			g.leaves++
			if g.encoding == gpb.Encoding_PROTO {
				add(r.owner.Leaves[slot], r.keys, setScalar(new(gpb.TypedValue), v))
				continue
			}
			if entry == nil {
				entry = data.Ensure(r.owner, r.keys)
			}
			entry.Put(r.owner.Leaves[slot], nil, v)
		}
		if g.leaves > maxGetLeaves {
			return status.Errorf(codes.ResourceExhausted,
				"more than %d leaves; narrow the path, or use Subscribe with mode ONCE", maxGetLeaves)
		}
		return status.FromContextError(ctx.Err()).Err()
	})
	if err != nil || g.encoding == gpb.Encoding_PROTO {
		return updates, err
	}
	for _, root := range sel.roots {
		if !sel.wants(root.Node) {
			continue // a key leaf, which every entry has whatever the filter
		}
		data.Each(root, func(found *tree.Node, keys []string) {
			if g.encoding == gpb.Encoding_JSON_IETF {
				add(root.Node, keys, &gpb.TypedValue{Value: &gpb.TypedValue_JsonIetfVal{JsonIetfVal: found.IETF()}})
			} else {
				add(root.Node, keys, &gpb.TypedValue{Value: &gpb.TypedValue_JsonVal{JsonVal: found.JSON()}})
			}
		})
	}
	return updates, nil
}
