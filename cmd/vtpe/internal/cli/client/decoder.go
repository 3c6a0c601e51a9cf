package client

import (
	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

// The field numbers of gnmi.proto, each named by its message and field.
const (
	responseUpdate, responseSync           = 1, 3
	notificationPrefix, notificationUpdate = 2, 4
	updatePath, updateVal                  = 1, 3
)

// decoder reads SubscribeResponses. The entries of a list repeat the paths of their leaves,
// which are most of the work, so it decodes each path once.
type decoder struct {
	paths map[string]*gnmi.Path // by their encoding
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
			u := new(gnmi.Update)
			e.updates = append(e.updates, u)
			return d.update(value, u)
		}
		return nil
	})
}

func (d decoder) update(b []byte, u *gnmi.Update) error {
	return eachField(b, func(field protowire.Number, value []byte) error {
		switch field {
		case updatePath:
			u.Path = d.paths[string(value)]
			if u.Path == nil {
				u.Path = new(gnmi.Path)
				d.paths[string(value)] = u.Path
				return proto.Unmarshal(value, u.Path)
			}
		case updateVal:
			u.Val = new(gnmi.TypedValue)
			return proto.Unmarshal(value, u.Val)
		}
		return nil
	})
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
