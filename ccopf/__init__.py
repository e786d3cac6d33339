"""x"""
from ccopf.errors import InputError
