// Package intrusive has a linked list whose links lie inside its items, so that
// adding and removing allocate nothing. An item can be in several lists at once.
package intrusive

// Links is an item's place in one list. T is a pointer to the item that has it.
type Links[T any] struct {
	prev, next *Links[T]
	item       T
}

func (l *Links[T]) itemOrNil() (item T) {
	if l != nil {
		item = l.item
	}
	return item
}

// Prev is the item before this one, or nil.
func (l *Links[T]) Prev() T { return l.prev.itemOrNil() }

// Next is the item after this one, or nil.
func (l *Links[T]) Next() T { return l.next.itemOrNil() }

// List is empty as the zero value.
type List[T any] struct {
	first, last *Links[T]
	length      int
}

// Len counts the items.
func (l *List[T]) Len() int { return l.length }

// First is nil if the list is empty.
func (l *List[T]) First() T { return l.first.itemOrNil() }

// Last is nil if the list is empty.
func (l *List[T]) Last() T { return l.last.itemOrNil() }

// PushBack adds item, by links of its own that are in no list.
func (l *List[T]) PushBack(item T, links *Links[T]) { l.InsertAfter(l.last, item, links) }

// InsertAfter is PushBack behind mark, or at the front if mark is nil.
func (l *List[T]) InsertAfter(mark *Links[T], item T, links *Links[T]) {
	links.item, links.prev = item, mark
	if mark != nil {
		links.next, mark.next = mark.next, links
	} else {
		links.next, l.first = l.first, links
	}
	if links.next != nil {
		links.next.prev = links
	} else {
		l.last = links
	}
	l.length++
}

// Remove takes out the item with these links, which must be in the list.
func (l *List[T]) Remove(links *Links[T]) {
	if links.prev != nil {
		links.prev.next = links.next
	} else {
		l.first = links.next
	}
	if links.next != nil {
		links.next.prev = links.prev
	} else {
		l.last = links.prev
	}
	links.prev, links.next = nil, nil
	l.length--
}
