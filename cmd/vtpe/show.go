package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"vtpe/bgp/wire"
	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/cmd/vtpe/internal/cli/show"
	"vtpe/internal/suggest"
)

// usages has the flags that a table takes, with what each means for it.
type usages = map[string]string

const (
	onlyVRF = "only the VRF of this `name`"
	allOf   = "write long lists in full"
)

var tables = []struct {
	name, short string
	write       show.Table
	flags       usages
}{
	{"tunnels", "Loss and delay to each remote VRF", show.Tunnels, usages{
		"vrf": onlyVRF, "pe": "only those to the PE with this `address`",
		"rd":        "only those to this remote route `distinguisher`",
		"unhealthy": "only those with a problem", "wide": "add delay statistics, availability, bytes and labels",
		"sort": "the `order`: name or, with the worst first, loss, lost, delay, jitter or unsettled",
	}},
	{"vrfs", "VRFs, with their targets, routes, tunnels and packets", show.VRFs, usages{
		"vrf": onlyVRF, "wide": allOf + ", and add the label modes",
	}},
	{"neighbors", "BGP sessions", show.Neighbors, usages{
		"vrf": onlyVRF + ", or default", "neighbor": "only the neighbor with this `address`",
		"unhealthy": "only those with a problem", "wide": "write a line for each address family",
	}},
	{"routes", "The VRFs' routes, or the VPN routes that neighbors have sent", show.Routes, usages{
		"vrf": onlyVRF, "pe": "only those to the PE with this `address`",
		"rd":     "only those with this route `distinguisher`",
		"prefix": "only this very `prefix`", "within": "only this `prefix` and longer ones",
		"received":  "the VPN routes that neighbors have sent, imported or not",
		"unhealthy": "with --received, only the invalid", "wide": allOf,
	}},
	{"labels", "The labels that this PE has given out", show.Labels, usages{
		"vrf": onlyVRF, "pe": "only those given to, or collected from, the PE with this `address`",
		"label": "only this `label`", "collected": "other PEs' labels, as collected by BMP",
	}},
	{"interconnect", "Border links, and each VRF's VLAN on them", show.Interconnect, usages{
		"vrf": onlyVRF, "unhealthy": "only those that are down",
	}},
	{"steering", "A controller's policies", show.Steering, usages{
		"pe": "only those to the egress PE with this `address`", "prefix": "only those for this very `prefix`",
		"unhealthy": "only those that are not in force at all of their routers", "wide": allOf,
	}},
	{"drops", "Packets that this PE has dropped, by reason", show.Drops, usages{
		"vrf": onlyVRF, "unhealthy": "only the reasons that have counted any",
	}},
	{"problems", "What cannot work on the host, with its cause, effect and mend", show.Problems, usages{
		"vrf": "only those that may affect the VRF of this `name`",
		"pe":  "only those that may affect the PE with this `address`", "wide": allOf,
	}},
}

func newShowCommand() *cobra.Command {
	parent := &cobra.Command{
		Use: "show", Short: "Show a running daemon's state",
		Args: cobra.ArbitraryArgs, ValidArgsFunction: cobra.NoFileCompletions,
	}
	flags := addClientFlags(parent)
	var names []string
	for _, table := range tables {
		var o show.Options
		c := &cobra.Command{
			Use: table.name, Short: table.short,
			Args: noFilterWords, ValidArgsFunction: cobra.NoFileCompletions,
		}
		c.RunE = safeErrors(func(c *cobra.Command, args []string) error {
			o.JSON = flags.json
			return flags.run(c, args, func(ctx context.Context, daemon *client.Client, w io.Writer) error {
				return table.write(ctx, daemon, o, w)
			})
		})
		showFlags(&o).VisitAll(func(f *pflag.Flag) {
			f.Usage += table.flags[f.Name]
			if f.Usage == "" {
				return
			}
			c.Flags().AddFlag(f)
			complete := cobra.NoFileCompletions
			switch f.Name {
			case "vrf":
				complete = flags.completeVRF
			case "sort":
				complete = cobra.FixedCompletions(show.Orders, cobra.ShellCompDirectiveNoFileComp)
			}
			cobra.CheckErr(c.RegisterFlagCompletionFunc(f.Name, complete))
		})
		parent.AddCommand(c)
		names = append(names, table.name)
	}
	parent.RunE = func(c *cobra.Command, args []string) error {
		if len(args) == 0 {
			return c.Help()
		}
		if near := suggest.Nearest(args[0], names); near != "" {
			return fmt.Errorf("no table %q; did you mean %s?", args[0], near)
		}
		return fmt.Errorf("no table %q; there are %s", args[0], strings.Join(names, ", "))
	}
	return parent
}

func noFilterWords(c *cobra.Command, args []string) error {
	if len(args) > 0 {
		return fmt.Errorf("%q: filters are flags, such as --vrf NAME (see %s --help)", args[0], c.CommandPath())
	}
	return nil
}

// showFlags returns the flags of all tables. Those with a usage here are every table's.
func showFlags(o *show.Options) *pflag.FlagSet {
	f := pflag.NewFlagSet("", pflag.ContinueOnError)
	f.BoolVar(&o.Unhealthy, "unhealthy", false, "")
	f.BoolVar(&o.Received, "received", false, "")
	f.BoolVar(&o.Collected, "collected", false, "")
	f.BoolVar(&o.Wide, "wide", false, "")
	f.StringVar(&o.VRF, "vrf", "", "")
	f.Func("pe", "", parseInto(&o.PE, parseAddress))
	f.Func("neighbor", "", parseInto(&o.PE, parseAddress))
	f.Func("prefix", "", parseInto(&o.Prefix, parsePrefix))
	f.Func("within", "", parseInto(&o.Within, parsePrefix))
	f.Func("rd", "", parseInto(&o.RD, func(s string) (string, error) {
		rd, err := wire.ParseRD(s)
		return rd.String(), err
	}))
	f.Func("label", "", parseInto(&o.Label, func(s string) (*uint64, error) {
		label, err := strconv.ParseUint(s, 10, 20)
		return &label, want(err == nil, "a label from 0 to 1048575")
	}))
	f.Func("sort", "", parseInto(&o.Sort, func(s string) (string, error) {
		return s, want(slices.Contains(show.Orders, s), "one of "+strings.Join(show.Orders, ", "))
	}))
	f.Func("limit", "only the first `number` of them", parseInto(&o.Limit, func(s string) (int, error) {
		n, err := strconv.Atoi(s)
		return n, want(err == nil && n > 0, "a number from 1")
	}))
	return f
}

func parseInto[T any](into *T, parse func(string) (T, error)) func(string) error {
	return func(s string) (err error) {
		*into, err = parse(s)
		return err
	}
}

func want(ok bool, what string) error {
	if ok {
		return nil
	}
	return errors.New("want " + what)
}

func parseAddress(s string) (netip.Addr, error) {
	a, err := netip.ParseAddr(s)
	return a.Unmap(), want(err == nil && a.Zone() == "", "an IPv4 or IPv6 address")
}

func parsePrefix(s string) (netip.Prefix, error) {
	p, err := netip.ParsePrefix(s)
	if err != nil {
		return p, errors.New("want a prefix, such as 10.1.0.0/16; `vtpe explain` finds the route for an address")
	}
	return p, want(p == p.Masked(), "no bits past the length, as in "+p.Masked().String())
}
