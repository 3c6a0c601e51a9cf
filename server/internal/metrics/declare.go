package metrics

import (
	"path"
	"slices"

	dto "github.com/prometheus/client_model/go"

	"vtpe/server/internal/view"
)

// A list is the metrics of one list or top-level container of the model.
type list struct {
	query   *view.Query
	labels  []string // for each key along its path; empty for one that tells no entries apart
	metrics []metric
}

// A metric has the same series in each entry of its list.
type metric struct {
	name, help string
	kind       dto.MetricType
	label      string // what tells its series apart, if there are several
	series     []series
}

// A series is one number, made from leaves.
type series struct {
	label  string // the value of its metric's
	leaves []string
	// number takes the leaves' values, of which the first is present.
	number func(values []any) (float64, bool)
	// text, if set, names a label that takes the first leaf's value.
	text string

	first   int     // where its leaves begin among the query's
	divisor float64 // from the first leaf's unit to the base unit
}

// divisors has every unit of the model that is not a base unit.
var divisors = map[string]float64{"nanoseconds": 1e9, "milliseconds": 1e3, "parts per million": 1e6, "percent": 100}

// newList panics on a leaf that the model lacks.
func newList(path string, labels []string, metrics ...metric) list {
	var leaves []string
	for _, m := range metrics {
		for i, s := range m.series {
			m.series[i].first = len(leaves)
			leaves = append(leaves, s.leaves...)
		}
	}
	query := view.NewQuery(path, leaves...)
	for _, m := range metrics {
		for i, s := range m.series {
			m.series[i].divisor = max(divisors[query.Leaves()[s.first].Units], 1)
		}
	}
	return list{query, labels, metrics}
}

func counter(name, help string, s ...series) metric {
	return metric{name: "vtpe_" + name, help: help, kind: dto.MetricType_COUNTER, series: s}
}

func gauge(name, help string, s ...series) metric {
	return metric{name: "vtpe_" + name, help: help, kind: dto.MetricType_GAUGE, series: s}
}

func (m metric) by(label string) metric {
	m.label = label
	return m
}

func (s series) as(label string) series {
	s.label = label
	return s
}

// leaf is a number, or a boolean as 1 or 0.
func leaf(path string) series {
	return series{leaves: []string{path}, number: func(v []any) (float64, bool) { return toFloat(v[0]) }}
}

// leavesOf has a series for each leaf of a container, labeled with its name.
func leavesOf(list, container string) (all []series) {
	for _, p := range view.LeavesIn(list, container) {
		all = append(all, leaf(p).as(path.Base(p)))
	}
	return all
}

// equals is 1 while an enumeration has the named value.
func equals(path, name string) series {
	return series{leaves: []string{path}, number: func(v []any) (float64, bool) { return toFloat(v[0] == name) }}
}

// info is always 1, and has a leaf's text as a label.
func info(label, path string) series {
	return series{leaves: []string{path}, text: label, number: func([]any) (float64, bool) { return 1, true }}
}

// difference is one count less another.
func difference(whole, part string) series {
	return series{leaves: []string{whole, part}, number: func(v []any) (float64, bool) {
		all, _ := v[0].(uint64)
		some, ok := v[1].(uint64)
		return float64(all - min(some, all)), ok
	}}
}

// while leaves a series out unless an enumeration has the named value.
func (s series) while(path, name string) series {
	number, n := s.number, len(s.leaves)
	s.leaves = append(slices.Clone(s.leaves), path)
	s.number = func(v []any) (float64, bool) {
		if v[n] != name {
			return 0, false
		}
		return number(v)
	}
	return s
}

// aboveZero leaves each series out until it has counted something, but for those of the leaves named.
func aboveZero(all []series, except ...string) []series {
	for i, s := range all {
		if slices.Contains(except, s.leaves[0]) {
			continue
		}
		all[i].number = func(v []any) (float64, bool) {
			n, ok := s.number(v)
			return n, ok && n > 0
		}
	}
	return all
}

func toFloat(value any) (float64, bool) {
	switch v := value.(type) {
	case uint64:
		return float64(v), true
	case int64:
		return float64(v), true
	case bool:
		if v {
			return 1, true
		}
		return 0, true
	}
	return 0, false
}
