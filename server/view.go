package server

import (
	"vtpe/server/internal/schema"
	"vtpe/server/internal/view"
)

// view is the server's [view.Reader].
func (s *Server) view(q *view.Query, visit func(view.Entry), keys ...string) {
	leaves := q.Leaves()
	matches := make([]schema.Match, len(leaves))
	for i, leaf := range leaves {
		matches[i].Node = leaf
	}
	values := make([]any, len(leaves))
	sel, sc := selections(matches, filter{})[0], scope{node: q.Owner(), keys: keys}
	_ = s.read(s.store.Snapshot().Root, sel, sc, func(r record) error {
		for i, leaf := range leaves {
			values[i] = r.values[leaf.Slot]
			if enum, ok := values[i].(*schema.Enum); ok {
				values[i] = enum.Name
			}
		}
		visit(view.Entry{Query: q, Keys: r.keys, Values: values})
		return nil // the only error that read could give
	})
}
