package show

import (
	"context"
	"errors"
	"io"
	"strings"

	goyang "github.com/openconfig/goyang/pkg/yang"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/cmd/vtpe/internal/cli/state"
	"vtpe/cmd/vtpe/internal/cli/text"
	"vtpe/yang"
)

// Drops is the datapath's drop counters, or those of one VRF.
func Drops(ctx context.Context, c *client.Client, o Options, w io.Writer) error {
	drops, err := readDrops(ctx, c, o)
	if err != nil {
		return err
	}
	meanings, err := dropMeanings()
	if err != nil {
		return err
	}
	if len(drops) == 0 {
		return errors.New("the daemon runs with --no-fib, so it has no packets to drop")
	}
	drops = filter(drops, func(d state.Drop) bool { return !o.Unhealthy || d.Packets > 0 })
	o.Unhealthy = false // they are just "drops"
	return write(w, o, "drops", drops, []text.Column[state.Drop]{
		column("REASON", text.Left, func(d *state.Drop) string { return d.Reason }),
		column("PACKETS", text.Right, func(d *state.Drop) string { return text.Exact(&d.Packets) }),
		column("COUNTS", text.Left, func(d *state.Drop) string { return meanings[d.Reason] }),
	})
}

func readDrops(ctx context.Context, c *client.Client, o Options) ([]state.Drop, error) {
	if err := o.requireVRF(ctx, c); err != nil {
		return nil, err
	}
	if o.VRF != "" {
		return state.VRFDrops(ctx, c, o.VRF)
	}
	transport, err := state.ReadTransport(ctx, c)
	return transport.Drops, err
}

// dropMeanings returns the descriptions in the module that has the counters, by leaf.
func dropMeanings() (map[string]string, error) {
	const file = "vtpe-transport.yang"
	module, err := yang.Modules.ReadFile(file)
	if err != nil {
		return nil, err
	}
	statements, err := goyang.Parse(string(module), file)
	meanings := map[string]string{}
	for i := 0; i < len(statements); i++ { // which grows
		for _, s := range statements[i].SubStatements() {
			if s.Keyword == "description" {
				meanings[statements[i].Argument], _, _ = strings.Cut(strings.Join(strings.Fields(s.Argument), " "), ":")
			}
			statements = append(statements, s)
		}
	}
	for leaf, meaning := range meanings {
		meanings[leaf] = strings.TrimSuffix(meaning, ".")
	}
	return meanings, err
}
