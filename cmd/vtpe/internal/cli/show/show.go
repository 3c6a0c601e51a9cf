package show

import (
	"context"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/cmd/vtpe/internal/cli/state"
	"vtpe/cmd/vtpe/internal/cli/text"
)

// Options are the flags of all tables. Each ignores those that do not apply to it.
type Options struct {
	VRF            string
	PE             netip.Addr // or a neighbor
	RD             string
	Prefix, Within netip.Prefix
	Label          *uint64
	Unhealthy      bool

	Received, Collected bool // another table of routes, or of labels

	Sort  string // one of Orders
	Limit int    // zero for none
	Wide  bool
	JSON  bool
}

// Table writes one reading of a table.
type Table func(context.Context, *client.Client, Options, io.Writer) error

// requireVRF fails for a VRF that the options name and the daemon lacks.
func (o Options) requireVRF(ctx context.Context, c *client.Client) error {
	if o.VRF == "" {
		return nil
	}
	return state.RequireVRF(ctx, c, o.VRF)
}

func (o Options) prefixes() state.Prefixes {
	p := state.Prefixes{Within: o.Within}
	if o.Prefix.IsValid() {
		p.Exact = []netip.Prefix{o.Prefix}
	}
	return p
}

// passesPE reports whether --pe lets an address through.
func (o Options) passesPE(a netip.Addr) bool { return !o.PE.IsValid() || a == o.PE }

func filter[T any](rows []T, wanted func(T) bool) []T {
	return slices.DeleteFunc(rows, func(row T) bool { return !wanted(row) })
}

// write is writeLines for items that take a line each.
func write[T any](w io.Writer, o Options, what string, items []T, columns []text.Column[T]) error {
	return writeLines(w, o, what, items, func(items []T) []T { return items }, columns)
}

// writeLines writes the first items, as JSON or as the lines that they make.
func writeLines[T, L any](
	w io.Writer, o Options, what string, items []T, lines func([]T) []L, columns []text.Column[L],
) (err error) {
	all := len(items)
	if o.Limit > 0 {
		items = items[:min(all, o.Limit)]
	}
	if o.Unhealthy {
		what = "unhealthy " + what
	}
	filtered := o.VRF+o.RD != "" || o.PE.IsValid() || o.Prefix.IsValid() || o.Within.IsValid() || o.Label != nil
	switch {
	case o.JSON:
		return text.JSONList(w, items)
	case all == 0 && filtered:
		_, err = fmt.Fprintf(w, "No %s match.\n", what)
	case all == 0:
		_, err = fmt.Fprintf(w, "No %s.\n", what)
	default:
		err = text.Table(w, columns, lines(items))
		if err == nil && len(items) < all {
			_, err = fmt.Fprintf(w, "(%d of %d)\n", len(items), all)
		}
	}
	return err
}

func column[T any](title string, style text.Style, cell func(*T) string) text.Column[T] {
	return text.Column[T]{Title: title, Style: style, Cell: cell}
}

// abbreviate writes the beginning of a list, or with --wide all of it.
func (o Options) abbreviate(items []string) string {
	const limit = 3
	if o.Wide || len(items) <= limit {
		return strings.Join(items, ",")
	}
	return fmt.Sprintf("%s,+%d", strings.Join(items[:limit-1], ","), len(items)-limit+1)
}

// labels writes a label, or a pair.
func labels(first *uint64, pair bool) string {
	if first != nil && pair {
		return fmt.Sprintf("%d-%d", *first, *first+1)
	}
	return text.Exact(first)
}
