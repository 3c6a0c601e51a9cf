package metrics

import (
	"slices"
	"strings"

	dto "github.com/prometheus/client_model/go"

	"vtpe/server/internal/schema"
	"vtpe/server/internal/view"
)

// lists makes every table, in the order of docs/monitoring.md.
func lists() []list {
	return []list{
		tunnels(), vrfs(), neighbors(), families(), transport(), peers(), resources(), interfaces(),
		subinterfaces(), problems(),
		links(), attachments(), stations(), collector(), monitored(), policies(),
	}
}

// reading is a list's values at one time. It is far smaller than their families, so
// each of those is built only when it is written.
type reading struct {
	list
	entries [][]*dto.LabelPair // the labels of each one's keys
	samples [][]sample         // for each metric
}

type sample struct {
	entry, series int32
	value         float64
	text          *dto.LabelPair
}

func (l list) gather(read view.Reader) reading {
	r := reading{list: l, samples: make([][]sample, len(l.metrics))}
	read(l.query, func(e view.Entry) {
		for i, m := range l.metrics {
			for j, s := range m.series {
				value, ok := s.value(e.Values)
				if !ok {
					continue
				}
				found := sample{entry: int32(len(r.entries)), series: int32(j), value: value}
				if s.text != "" {
					found.text = pair(s.text, schema.Text(e.Values[s.first]))
				}
				r.samples[i] = append(r.samples[i], found)
			}
		}
		r.entries = append(r.entries, l.keyLabels(e.Keys))
	})
	return r
}

// value reports false if the entry has none for the series.
func (s series) value(values []any) (float64, bool) {
	if values[s.first] == nil {
		return 0, false
	}
	number, ok := s.number(values[s.first:])
	return number / s.divisor, ok
}

// families yields those that have any series.
func (r reading) families(yield func(*dto.MetricFamily) bool) {
	for i, samples := range r.samples {
		if len(samples) > 0 && !yield(r.family(r.metrics[i], samples)) {
			return
		}
	}
}

func (r reading) family(m metric, samples []sample) *dto.MetricFamily {
	var own []*dto.LabelPair // of each series
	for _, s := range m.series {
		own = append(own, pair(m.label, s.label))
	}
	family := &dto.MetricFamily{Name: &m.name, Help: &m.help, Type: &m.kind, Metric: make([]*dto.Metric, len(samples))}
	for i, s := range samples {
		metric := &dto.Metric{Label: with(with(r.entries[s.entry], own[s.series]), s.text)}
		if m.kind == dto.MetricType_COUNTER {
			metric.Counter = &dto.Counter{Value: &samples[i].value}
		} else {
			metric.Gauge = &dto.Gauge{Value: &samples[i].value}
		}
		family.Metric[i] = metric
	}
	return family
}

func (l list) keyLabels(keys []string) (labels []*dto.LabelPair) {
	for i, name := range l.labels {
		labels = with(labels, pair(name, keys[i]))
	}
	return labels
}

// pair returns nil for a label without a name. The model's text is valid UTF-8,
// which is all that a value must be.
func pair(name, value string) *dto.LabelPair {
	if name == "" {
		return nil
	}
	return &dto.LabelPair{Name: new(name), Value: new(value)}
}

// with adds a label, if there is one, in the order of names. It leaves labels as they are.
func with(labels []*dto.LabelPair, label *dto.LabelPair) []*dto.LabelPair {
	if label == nil {
		return labels
	}
	at, _ := slices.BinarySearchFunc(labels, label, func(a, b *dto.LabelPair) int {
		return strings.Compare(*a.Name, *b.Name)
	})
	return slices.Concat(labels[:at], []*dto.LabelPair{label}, labels[at:])
}
