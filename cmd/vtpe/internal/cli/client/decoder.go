package client

import (
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

// The field numbers of gnmi.proto, each named by its message and field.
const (
	responseUpdate, responseSync           = 1, 3
	notificationPrefix, notificationUpdate = 2, 4
	valueUint, valueBool                   = 3, 4
	updatePath, updateVal                  = 1, 3
)

// decoder reads SubscribeResponses. The entries of a list repeat the paths of their leaves,
// which are most of the work, so it decodes each path once.
type decoder struct {
	paths map[string]string // by their encoding
}

func (d decoder) response(b []byte) (e Entry, synced bool, err error) {
	err = eachField(b, func(field protowire.Number, value []byte) error {
		switch field {
		case responseUpdate:
			return d.notification(value, &e)
		case responseSync:
			flag, _ := protowire.ConsumeVarint(value)
			synced = flag != 0
		}
		return nil
	})
	return e, synced, err
}

func (d decoder) notification(b []byte, e *Entry) error {
	return eachField(b, func(field protowire.Number, value []byte) error {
		switch field {
		case notificationPrefix:
			var prefix gnmi.Path
			err := proto.Unmarshal(value, &prefix)
			e.path = prefix.GetElem()
			return err
		case notificationUpdate:
			e.leaves = append(e.leaves, leafValue{})
			return d.update(value, &e.leaves[len(e.leaves)-1])
		}
		return nil
	})
}

func (d decoder) update(b []byte, l *leafValue) error {
	return eachField(b, func(field protowire.Number, value []byte) (err error) {
		switch field {
		case updatePath:
			l.path, err = d.path(value)
		case updateVal:
			l.value, err = typedValue(value)
		}
		return err
	})
}

// path joins the names of a path's elements.
func (d decoder) path(b []byte) (string, error) {
	if text, known := d.paths[string(b)]; known {
		return text, nil
	}
	var p gnmi.Path
	if err := proto.Unmarshal(b, &p); err != nil {
		return "", err
	}
	var names []string
	for _, elem := range p.GetElem() {
		names = append(names, elem.GetName())
	}
	text := strings.Join(names, "/")
	d.paths[string(b)] = text
	return text, nil
}

// typedValue reads counters and booleans, which most leaves are, without reflection.
func typedValue(b []byte) (*gnmi.TypedValue, error) {
	v := new(gnmi.TypedValue)
	field, kind, tagSize := protowire.ConsumeTag(b)
	number, size := protowire.ConsumeVarint(b[max(tagSize, 0):])
	oneNumber := kind == protowire.VarintType && size > 0 && tagSize+size == len(b)
	switch {
	case oneNumber && field == valueUint:
		v.Value = &gnmi.TypedValue_UintVal{UintVal: number}
	case oneNumber && field == valueBool:
		v.Value = &gnmi.TypedValue_BoolVal{BoolVal: number != 0}
	default:
		return v, proto.Unmarshal(b, v)
	}
	return v, nil
}

// eachField visits the fields of a message. A value comes without its tag or length.
func eachField(b []byte, visit func(field protowire.Number, value []byte) error) error {
	for len(b) > 0 {
		field, kind, tagSize := protowire.ConsumeTag(b)
		if tagSize < 0 {
			return protowire.ParseError(tagSize)
		}
		b = b[tagSize:]
		size := protowire.ConsumeFieldValue(field, kind, b)
		if size < 0 {
			return protowire.ParseError(size)
		}
		value := b[:size]
		if kind == protowire.BytesType {
			value, _ = protowire.ConsumeBytes(value)
		}
		if err := visit(field, value); err != nil {
			return err
		}
		b = b[size:]
	}
	return nil
}
