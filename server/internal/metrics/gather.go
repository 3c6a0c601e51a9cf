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

// gather returns the families of the list that have any series now.
func (l list) gather(read view.Reader) []*dto.MetricFamily {
	all := make([]*dto.MetricFamily, len(l.metrics))
	own := make([][]*dto.LabelPair, len(l.metrics)) // of each series
	for i, m := range l.metrics {
		all[i] = &dto.MetricFamily{Name: &m.name, Help: &m.help, Type: &m.kind}
		for _, s := range m.series {
			own[i] = append(own[i], pair(m.label, s.label))
		}
	}
	read(l.query, func(e view.Entry) {
		keys := l.keyLabels(e.Keys)
		for i, m := range l.metrics {
			for j, s := range m.series {
				if sample := s.sample(m.kind, e.Values); sample != nil {
					sample.Label = with(keys, own[i][j])
					if s.text != "" {
						sample.Label = with(sample.Label, pair(s.text, schema.Text(e.Values[s.first])))
					}
					all[i].Metric = append(all[i].Metric, sample)
				}
			}
		}
	})
	return slices.DeleteFunc(all, func(f *dto.MetricFamily) bool { return len(f.Metric) == 0 })
}

// sample returns nil if the entry has no value for the series.
func (s series) sample(kind dto.MetricType, values []any) *dto.Metric {
	if values[s.first] == nil {
		return nil
	}
	number, ok := s.number(values[s.first:])
	switch {
	case !ok:
		return nil
	case kind == dto.MetricType_COUNTER:
		return &dto.Metric{Counter: &dto.Counter{Value: new(number / s.divisor)}}
	}
	return &dto.Metric{Gauge: &dto.Gauge{Value: new(number / s.divisor)}}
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
