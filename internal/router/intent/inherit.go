package intent

import "reflect"

// inherit returns a neighbor with every leaf that it leaves unset taken from its
// group. The two have types of their own with fields of the same names, so a
// leaf that is added to the modules is inherited with no more said. Neither is changed.
func inherit(own *neighbor, group *peerGroup) *neighbor {
	return overlay(reflect.ValueOf(own), reflect.ValueOf(group)).Interface().(*neighbor)
}

func overlay(own, group reflect.Value) reflect.Value {
	switch t := own.Type(); {
	case !group.IsValid() || group.IsZero():
		return own
	case t.Kind() == reflect.Pointer && t.Elem().Kind() == reflect.Struct:
		merged := reflect.New(t.Elem())
		if !own.IsNil() {
			merged.Elem().Set(own.Elem())
		}
		for field, v := range merged.Elem().Fields() {
			v.Set(overlay(v, group.Elem().FieldByName(field.Name)))
		}
		return merged
	case t.Kind() == reflect.Map:
		merged := reflect.MakeMap(t)
		for key, entry := range own.Seq2() {
			merged.SetMapIndex(key, entry)
		}
		for key, entry := range group.Seq2() {
			mine := own.MapIndex(key)
			if !mine.IsValid() {
				mine = reflect.Zero(t.Elem())
			}
			merged.SetMapIndex(key, overlay(mine, entry))
		}
		return merged
	case !own.IsZero():
		return own
	case t.Kind() == reflect.Interface:
		return group.Elem() // a union
	}
	return group
}
