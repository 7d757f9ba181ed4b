"""How quotes scatter around their tariffs: the parts from which the family `Quoted` is made."""
