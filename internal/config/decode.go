package config

import (
	"fmt"
	"maps"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/goccy/go-yaml/ast"
)

// Limits that stop a hostile file early. Values are counted after aliases are expanded.
const (
	maxValues = 50_000
	maxDepth  = 32
)

// A decoder walks the YAML tree itself, so that it knows the line and the key of
// each value, and takes each scalar as the text that was written.
type decoder struct {
	config  *Config
	file    string // as the user named it
	dir     string // where relative paths start
	anchors map[string]ast.Node
	values  int
}

func decode(c *Config, file, text string) error {
	d := &decoder{config: c, file: file, dir: filepath.Dir(c.File), anchors: map[string]ast.Node{}}
	body, err := d.parse(text)
	if body == nil {
		return err
	}
	ast.Walk(d, body)
	return d.value(body, reflect.ValueOf(c).Elem(), "")
}

// Visit collects anchors.
func (d *decoder) Visit(node ast.Node) ast.Visitor {
	if anchor, ok := node.(*ast.AnchorNode); ok {
		d.anchors[anchor.Name.GetToken().Value] = anchor.Value
	}
	return d
}

func (d *decoder) errorf(node ast.Node, key, format string, args ...any) error {
	return &Error{d.file, node.GetToken().Position.Line, key, fmt.Sprintf(format, args...)}
}

// resolve looks through anchors, aliases and tags.
func (d *decoder) resolve(node ast.Node, key string) (ast.Node, error) {
	for {
		if d.values++; d.values > maxValues {
			return nil, d.errorf(node, key, "the file has more than %d values once its aliases are expanded", maxValues)
		}
		switch n := node.(type) {
		case *ast.AnchorNode:
			node = n.Value
		case *ast.TagNode:
			node = n.Value
		case *ast.MappingKeyNode:
			node = n.Value
		case *ast.AliasNode:
			if node = d.anchors[n.Value.GetToken().Value]; node == nil {
				return nil, d.errorf(n, key, "%s names no anchor; quote it if it is text", n)
			}
		default:
			return node, nil
		}
	}
}

func (d *decoder) value(node ast.Node, v reflect.Value, key string) error {
	node, err := d.resolve(node, key)
	if err != nil {
		return err
	}
	// YAML reads a lone ~ as null, but as a path it can only mean home.
	home := v.Type() == reflect.TypeFor[Path]() && node != nil && node.GetToken().Value == "~"
	if node == nil || node.Type() == ast.NullType && !home {
		if k := v.Kind(); k == reflect.Map || k == reflect.Pointer && v.Type() != reflect.TypeFor[*Secret]() {
			v.SetZero() // which lets an overlay take a section away
		}
		return nil
	}
	if v.Kind() == reflect.Pointer {
		if v.IsNil() {
			v.Set(reflect.New(v.Type().Elem()))
			if section, ok := v.Interface().(interface{ setDefaults() }); ok {
				section.setDefaults()
			}
		}
		v = v.Elem()
	}
	if _, alone := scalar(node); alone && v.Type() == reflect.TypeFor[Request]() {
		v = v.FieldByName("Path")
	}
	switch {
	case v.Kind() == reflect.Slice:
		return d.list(node, v, key)
	case v.Kind() == reflect.Map, isSection(v.Type()):
		return d.mapping(node, v, key)
	}
	text, ok := scalar(node)
	if !ok {
		return d.errorf(node, key, "takes a single value; quote it if it starts with { or [")
	}
	if err := d.set(v, text, key); err != nil {
		return d.errorf(node, key, "%v", err)
	}
	return nil
}

func scalar(node ast.Node) (string, bool) {
	switch n := node.(type) {
	case *ast.LiteralNode:
		return n.Value.Value, true
	case *ast.StringNode:
		return n.Value, true
	case ast.ScalarNode:
		return n.GetToken().Value, true
	}
	return "", false
}

func (d *decoder) list(node ast.Node, v reflect.Value, key string) error {
	items := []ast.Node{node} // one value may stand for a list of one
	if seq, ok := node.(*ast.SequenceNode); ok {
		items = seq.Values
	}
	v.Set(reflect.MakeSlice(v.Type(), len(items), len(items)))
	for i, item := range items {
		itemKey := key + "." + strconv.Itoa(i)
		d.config.origins[itemKey] = origin{d.file, item.GetToken().Position.Line}
		if err := d.value(item, v.Index(i), itemKey); err != nil {
			return err
		}
	}
	return nil
}

func (d *decoder) mapping(node ast.Node, v reflect.Value, key string) error {
	pairs, ok := node.(ast.MapNode)
	if !ok {
		return d.errorf(node, key, "takes keys and values, such as %s", example(v.Type()))
	}
	if v.Kind() == reflect.Map && v.IsNil() {
		v.Set(reflect.MakeMap(v.Type()))
	}
	// Merged keys first, so that the mapping's own win.
	for _, merges := range []bool{true, false} {
		for pair := pairs.MapRange(); pair.Next(); {
			var err error
			switch {
			case pair.Key().IsMergeKey() != merges:
			case merges:
				err = d.merge(pair.Value(), v, key)
			default:
				err = d.entry(pair.Key(), pair.Value(), v, key)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (d *decoder) merge(node ast.Node, v reflect.Value, key string) error {
	sources := []ast.Node{node}
	if seq, ok := node.(*ast.SequenceNode); ok {
		sources = seq.Values
	}
	for _, source := range slices.Backward(sources) {
		if err := d.value(source, v, key); err != nil {
			return err
		}
	}
	return nil
}

func (d *decoder) entry(keyNode, valueNode ast.Node, v reflect.Value, parent string) error {
	resolved, err := d.resolve(keyNode, parent)
	if err != nil {
		return err
	}
	name, ok := scalar(resolved)
	if !ok {
		return d.errorf(keyNode, parent, "a key must be plain text")
	}
	key := strings.TrimPrefix(parent+"."+name, ".")
	d.config.origins[key] = origin{d.file, keyNode.GetToken().Position.Line}
	if v.Kind() == reflect.Map {
		elem := reflect.New(v.Type().Elem()).Elem()
		if old := v.MapIndex(reflect.ValueOf(name)); old.IsValid() {
			elem.Set(old)
		} else if elem.Kind() == reflect.Pointer {
			elem.Set(reflect.New(elem.Type().Elem()))
		}
		err := d.value(valueNode, elem, key)
		v.SetMapIndex(reflect.ValueOf(name), elem)
		return err
	}
	known := fields(v.Type())
	i, ok := known[name]
	if !ok {
		return d.errorf(keyNode, key, "unknown key%s", suggest(name, parent, slices.Sorted(maps.Keys(known))))
	}
	return d.value(valueNode, v.Field(i), key)
}

// fields maps a struct's keys to its fields.
func fields(t reflect.Type) map[string]int {
	known := map[string]int{}
	for i := range t.NumField() {
		if name := t.Field(i).Tag.Get("yaml"); name != "" && name != "-" {
			known[name] = i
		}
	}
	return known
}

func example(t reflect.Type) string {
	if t.Kind() == reflect.Map {
		return "{NAME: ...}"
	}
	return "{" + t.Field(0).Tag.Get("yaml") + ": ...}"
}
